"""A history's load, weather and supply curves, in the form that the markets take."""

from collections.abc import Sequence

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_agents.homes.households import Households
from prosumer_env.scenarios.alignment import AlignedSeries
from prosumer_env.studies.history.fields import to_mw
from prosumer_env.studies.history.supply import Supply
from prosumer_env.studies.network.exogenous import Conditions, ExogenousInputs


class HistoryInputs(ExogenousInputs):
    """The load and the renewable output of a historical market, which do not respond to price.

    The market's recorded load already includes the homes' own.
    """

    def __init__(
        self, supply: Supply, households: Sequence[Households], cycles: AlignedSeries
    ) -> None:
        fields = supply.fields
        super().__init__(fields.grid, households, Stream(0), cycles)
        steps = len(supply.hours)
        load_mw, *farms_mw = (
            to_mw(file) * np.resize(cycles.values(file), (steps, 1))
            for file in (fields.load, *fields.renewables)
        )
        none = 0 * load_mw
        self._run = Conditions(load_mw, sum(farms_mw, none), none, none, None, supply.hours)

    def _conditions(
        self,
        steps: Array | None,
        load_factor: Array | float,
        farms_mw: Array,
        homes_mw: list[Array],
    ) -> Conditions:
        own = self._run.hour(steps)
        return own._replace(load_mw=own.load_mw * load_factor, homes_mw=sum(homes_mw, own.homes_mw))
