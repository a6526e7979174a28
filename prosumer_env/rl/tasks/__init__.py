"""A scenario as learners meet it: its fleets, its weeks, and tables of all that no action moves."""
