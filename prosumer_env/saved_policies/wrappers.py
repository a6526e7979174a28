"""What the wrappers around a model's environment do to what it sees and does."""

from typing import NamedTuple

from prosumer_agents.contracts import Array

UNCLIPPED = 1e9


class Wrapping(NamedTuple):
    """The model sees clip((observation − mean)/scale)."""

    mean: Array
    scale: Array
    clip: float = UNCLIPPED
    action: str = "power"
