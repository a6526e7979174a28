"""A battery's best steps at given prices. Each file solves a different problem.

    cycle        One known path of prices and load, of any length. Exact, with no grid of charge.
    month        The same under demand charges, tiers or netting: a search around `cycle`.
    table        A grid of charge. It serves where load is uncertain, or where waste is paid.
    one_day      One day with a quadratic cost on the last charge, for the micro-storage study.
    many_agents  One step for each of many agents, who all believe in different prices.
    one_agent    The same on a table, and who takes which turn at negative prices.
    hindsight    The most that could have been earned, to score against.

`step_curves` is the hour's best step as `cycle` needs it.
"""
