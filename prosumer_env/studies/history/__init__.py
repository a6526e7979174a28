"""A market made from its own history of prices, load, sun and wind, in place of a grid.

`fields` names its files, `supply` fits its curves to them, and `inputs` hands those to the loop.
"""
