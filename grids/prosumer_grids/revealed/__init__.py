"""A market with no grid, whose supply curve is revealed by its own history.

`fitting` finds a curve from past prices and demand, and `market` clears hours on such curves.
"""
