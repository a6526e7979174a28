"""The dual active-set method: `ascent` picks a `direction`, and walks it by a `line_search`."""
