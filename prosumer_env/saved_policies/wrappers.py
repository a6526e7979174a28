"""The combined effect of an environment's wrappers on a model's observations and actions."""

from typing import NamedTuple

from prosumer_agents.contracts import Array

UNCLIPPED = 1e9


class Wrapping(NamedTuple):
    """How a model's observations are normalised, and which kind of `action` it gives.

    The model sees (observation − mean)/scale, clipped to ±clip. `mean` and `scale` are [feature].
    """

    mean: Array
    scale: Array
    clip: float = UNCLIPPED
    action: str = "power"
