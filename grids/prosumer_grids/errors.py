"""The two ways in which this package fails."""


class GridError(ValueError):
    """Bad input. The message names the file, the field or row, and the remedy.

    It is a `ValueError`.

    Examples
    --------
    >>> from prosumer_grids import GridError, load_grid
    >>> try:
    ...     load_grid("case14").position(15)
    ... except GridError as error:
    ...     print(error)
    case14 has no bus 15. Use one of its buses: 1 to 14.
    """


class ClearingError(RuntimeError):
    """A solver found no dispatch that it could show to be optimal.

    It is a `RuntimeError`. A shortage does not raise it, since the market then sheds load.

    Examples
    --------
    Without limits, a cheap plant would sell to a dear one for ever.

    >>> from dataclasses import replace
    >>> import numpy as np
    >>> from prosumer_grids import ClearingError, NodalMarket, load_grid
    >>> grid = load_grid("case14").with_line_limit(np.inf)
    >>> grid = grid.with_generators([1, 2], 100, linear=[10, 20], quadratic=0)
    >>> endless = np.full(2, np.inf)
    >>> plants = replace(grid.generators, min_mw=-endless, max_mw=endless)
    >>> try:
    ...     NodalMarket(replace(grid, generators=plants)).clear(grid.load_mw)
    ... except ClearingError as error:
    ...     print(str(error).partition(".")[0])
    case14: generators or DC lines without limits trade without end
    """
