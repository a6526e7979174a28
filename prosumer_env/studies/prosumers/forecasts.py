"""A scenario's days as they are forecast, for any run of it."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from prosumer_agents.battery.known import Forecast
from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_agents.homes.households import Households
from prosumer_env.scenarios.alignment import AlignedSeries, Reading
from prosumer_env.scenarios.forecasts import as_forecast, corrected, usual_on
from prosumer_env.studies.history.inputs import HistoryInputs
from prosumer_env.studies.network.exogenous import Conditions, ExogenousInputs
from prosumer_env.studies.network.market import CycleMarket, Engine
from prosumer_env.studies.prosumers.fields import ProsumerScenario


def inputs_of(
    scenario: ProsumerScenario,
    households: Sequence[Households],
    stream: Stream,
    series: AlignedSeries,
) -> ExogenousInputs:
    """Gather what no price moves in the scenario's market, from one reading of its series."""
    if scenario.supply:
        return HistoryInputs(scenario.supply, households, series)
    return ExogenousInputs(scenario.network, households, stream, series)


class Forecasts:
    """The operator's forecasts, and the markets that clear on them.

    Days count from the scenario's first. `occurred` gives an hour's real conditions.
    """

    def __init__(
        self,
        scenario: ProsumerScenario,
        engine: Engine,
        households: Sequence[Households],
        occurred: Callable[[int], Conditions],
    ) -> None:
        self.scenario, self._households, self._occurred = scenario, households, occurred
        self._engine, self._summaries = engine, dict[int, Forecast]()

    def usual_prices(self, day: int = 0) -> Array:
        """Find the prices without storage of the week before `day`, taken as one mean day."""
        days = range(day, day + 1)
        if history := self.scenario.history:
            return self.scenario.aligned.read_as(partial(usual_on, days)).values(history.price)[
                :, None
            ]
        usual = self._exogenous(partial(usual_on, days), days)
        return self._market(usual.foreseen(None)).base_prices

    def market(self, day: int) -> CycleMarket:
        """Make the day's market on the forecasts as they are given."""
        return self._market(self.given.foreseen(self._steps(day)))

    def corrected_market(self, day: int, hours: Array, expected_mw: Array) -> CycleMarket:
        """Make the market of these hours of the day on corrected forecasts, with a draw added."""
        conditions = self._corrected.foreseen(self._steps(day)[hours])
        return self._market(conditions._replace(load_mw=conditions.load_mw + expected_mw[hours]))

    def summary(self, day: int) -> Forecast:
        """Give what agents are told of a day's forecast."""
        if day not in self._summaries:
            conditions = self.given.foreseen(self._steps(day))
            load_mw = float(np.abs(conditions.load_mw.sum(axis=1)).mean())
            share = self._storage_mw / load_mw if load_mw else 0.0
            self._summaries[day] = Forecast(conditions.net_demand_mw(), share, self._storage_mw)
        return self._summaries[day]

    def occurred_mw(self, step: int) -> float:
        """Give the net demand that occurred in a step, which a `Forecast` was about."""
        return float(self._occurred(step).net_demand_mw())

    @cached_property
    def given(self) -> ExogenousInputs:
        """The run's load and weather on the forecasts as they are given."""
        return self._exogenous(as_forecast, range(self.scenario.days))

    @cached_property
    def _corrected(self) -> ExogenousInputs:
        return self._exogenous(corrected, range(self.scenario.days))

    @cached_property
    def _storage_mw(self) -> float:
        """The power of all the batteries or, where there are none, of all the vehicles."""
        pairs = list(zip(self.scenario.residents, self._households, strict=True))
        pairs = [pair for pair in pairs if pair[0].battery] or pairs
        each_kw = (g.device.power_kw * g.agents * len(h.channels) for g, h in pairs if g.device)
        return sum(each_kw) / 1000

    def _market(self, conditions: Conditions) -> CycleMarket:
        return CycleMarket(self._engine, conditions)

    def _exogenous(self, reading: Reading, days: range) -> ExogenousInputs:
        households, scenario = [homes.usual_on(days) for homes in self._households], self.scenario
        series = scenario.aligned.read_as(reading)
        return inputs_of(scenario, households, Stream(0), series)

    def _steps(self, day: int) -> Array:
        return DAY_HOURS * min(day, self.scenario.days - 1) + np.arange(DAY_HOURS)
