"""What a study supplies, so that the shared solver, loop, commands and report can run it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_agents.draws import Stream
from prosumer_env.equilibrium import Elastic, Equilibrium, Game, Player, find_equilibrium
from prosumer_env.errors import InputError, suggest
from prosumer_env.progress import Progress, silent
from prosumer_env.results.findings import Findings, Variable, Variables
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.simulation import Simulation

if TYPE_CHECKING:
    import xarray as xr

    from prosumer_env.report.charts import Chart

Fields = TypeVar("Fields", bound=Scenario)


class Score(NamedTuple):
    """How a number in a summary is shown."""

    label: str
    format: str


@dataclass(frozen=True)
class Presentation:
    """How a study's results read. It needs nothing but what was saved."""

    title: str
    price_unit: str
    money_unit: str
    scores: Mapping[str, Score]
    verdict: Callable[[Mapping[str, Any]], str]
    """The answer of a comparison, given each kind of agent's summary."""
    charts: Callable[["xr.Dataset"], Iterator["Chart"]]
    exports: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each CSV file, the variables that it may hold. The first one present is written."""


class Study(ABC, Generic[Fields]):
    """One scenario's market and devices."""

    schema: ClassVar[type[Scenario]]
    presentation: ClassVar[Presentation]

    def __init__(self, scenario: Fields, progress: Progress = silent) -> None:
        self.scenario, self._progress = scenario, progress
        self.stream = Stream(scenario.seed)

    @abstractmethod
    def game(self) -> Game:
        """The market and the fleets whose fixed point is the equilibrium."""

    @abstractmethod
    def axes(self) -> Variables:
        """The coordinates of its results, and whatever else is the same for every agent."""

    @abstractmethod
    def describe_equilibrium(self) -> Findings:
        """The equilibrium, beyond its certificate."""

    @abstractmethod
    def rivals(self) -> Sequence[str]:
        """The kinds of agent that `compare` runs unless told otherwise."""

    @abstractmethod
    def simulation(self, agents: Any) -> Simulation[Any]:
        """A new run with this kind of agent, or with the scenario's own if that is None."""

    @abstractmethod
    def describe_run(self, run: Simulation[Any]) -> Findings:
        """What a finished run did."""

    @abstractmethod
    def score(self, run: Simulation[Any]) -> Findings:
        """How near a finished run came to the equilibrium."""

    def check_agents(self, agents: Any) -> None:
        """Refuse a kind of agent that it cannot run, before any work is done."""
        if agents is not None and agents not in self.rivals():
            hint = suggest(str(agents), self.rivals())
            raise InputError(f"This scenario has no agents named '{agents}'. {hint}")

    @cached_property
    def equilibrium(self) -> Equilibrium:
        """Solved on first use."""
        task = "equilibrium"
        self._progress(task, 0, None)
        found = find_equilibrium(self.game(), on_round=lambda n: self._progress(task, n, None))
        self._progress(task, len(found.rounds), len(found.rounds))
        return found

    def day_game(
        self,
        clear: Callable[[Array, Elastic | None], Array],
        players: Sequence[Player],
        base_prices: Array,
    ) -> Game:
        """A game over 24 hours, under the scenario's solver settings."""
        solver, step_hours = self.scenario.solver, 24 / len(base_prices)
        return Game(
            clear, players, base_prices, step_hours, solver.tolerance, solver.max_iterations
        )

    def time_axes(self, steps_per_day: int) -> Variables:
        """Each step by its start, over the whole run and over one day."""
        times = np.arange(self.scenario.days * steps_per_day) * 24 / steps_per_day
        return {
            "time": Variable("time", times, "h", "Time since the run began"),
            "hour": Variable("hour", times[:steps_per_day], "h", "Time of day"),
        }

    def price_gap(self, prices: Array) -> float | None:
        """0 at the equilibrium's prices, 1 at those with no response, None if those are alike."""
        game, target = self.equilibrium.game, self.equilibrium.prices
        effect = np.linalg.norm(game.base_prices - target)
        if effect <= 1e-6 * game.typical_price * np.sqrt(target.size):
            return None
        return float(np.linalg.norm(prices - target) / effect)

    def demand_gap(self, run: Simulation[Any]) -> float:
        """The first day's largest distance from the equilibrium's demand, as a share of power."""
        gaps_mw = run.total_demand_mw()[: run.steps_per_day] - self.equilibrium.demand_mw
        power_mw = sum(player.fleet.power_mw for player in self.equilibrium.game.players)
        return float(np.abs(gaps_mw).max() / power_mw)
