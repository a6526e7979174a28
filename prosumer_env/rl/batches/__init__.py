"""Episodes that are stepped side by side. `base.py` has the protocol that every adapter takes.

`home.py` and `prosumer.py` take prices as given, and share the kernel of `price_takers.py`.
`market.py` steps the hourly loop, in which actions move the prices.
"""
