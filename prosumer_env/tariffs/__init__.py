"""Retail tariffs: their fields in a scenario, and the prices and charges that they come to."""
