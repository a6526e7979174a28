"""Tariffs as users write them."""
