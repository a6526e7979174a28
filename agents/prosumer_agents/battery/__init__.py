"""The battery: its law, its population, and what its agents see.

`planning/` finds best steps at given prices. `fleets/` gives those plans to the solver, and
`policies/` gives them to a simulation. `observing/` turns a `View` into a learner's features.
"""
