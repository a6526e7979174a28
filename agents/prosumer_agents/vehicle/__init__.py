"""The electric vehicle: Wardrop charging, and a linear-quadratic mean field."""
