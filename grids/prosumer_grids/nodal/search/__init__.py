"""The dual active-set method that clears an island's hour.

`ascent` is the main loop, `direction` picks which way to move the prices, and `line_search` how
far. `active_set` holds the state that one hour hands to the next.
"""
