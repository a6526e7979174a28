"""What a study supplies, so that the shared solver, loop, commands and report can run it."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from prosumer_agents.battery.policies.rules import Agent
from prosumer_agents.calendar import Calendar
from prosumer_agents.contracts import Array, Population
from prosumer_agents.draws import Stream
from prosumer_env.equilibrium import Elastic, Equilibrium, Game, Player, find_equilibrium
from prosumer_env.errors import InputError, suggest
from prosumer_env.findings import Findings, Variable, Variables
from prosumer_env.progress import Progress, silent
from prosumer_env.report.presentation import Presentation
from prosumer_env.saved_policies.models import LearnedModel
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.simulation import Simulation

Fields = TypeVar("Fields", bound=Scenario, covariant=True)
Loop = TypeVar("Loop", bound=Simulation[Population])

Rule: TypeAlias = Callable[[Array], ArrayLike]
"""A function from a batch of `Home-v0`'s observations to a batch of actions."""
OneKind: TypeAlias = str | os.PathLike[str] | Agent | type[Agent] | LearnedModel | Rule | None
"""A kind's name, a policy's path, a user's own agent, or None for the scenario's."""
Agents: TypeAlias = OneKind | Mapping[str, OneKind]
"""One kind for every population, or a kind for each of those that are named."""


@dataclass(frozen=True)
class Run:
    """A simulation, and what its study can say of it once it has finished."""

    simulation: Simulation[Population]
    describe: Callable[[], Findings]
    """Reports the finished run's prices, demand and costs."""
    score: Callable[[], Findings]
    """Reports how near the finished run came to the equilibrium."""


def run_of(
    simulation: Loop, describe: Callable[[Loop], Findings], score: Callable[[Loop], Findings]
) -> Run:
    """Pair a simulation with the functions that will report on it."""
    return Run(simulation, partial(describe, simulation), partial(score, simulation))


class Study(ABC, Generic[Fields]):
    """One scenario's market and devices."""

    schema: ClassVar[type[Scenario]]
    presentation: ClassVar[Presentation]

    def __init__(self, scenario: Fields, progress: Progress = silent) -> None:
        self.scenario, self._progress = scenario, progress
        self.stream = Stream(scenario.seed)

    @property
    @abstractmethod
    def calendar(self) -> Calendar:
        """The days and steps of a simulation."""

    @abstractmethod
    def game(self) -> Game:
        """Set up the market and the fleets whose fixed point is the equilibrium."""

    @abstractmethod
    def axes(self) -> Variables:
        """Give the coordinates of its results, and whatever else is the same for every agent."""

    @abstractmethod
    def describe_equilibrium(self) -> Findings:
        """Report the equilibrium, beyond its certificate."""

    @abstractmethod
    def default_kinds(self) -> Sequence[str]:
        """List the kinds of agent that `compare` runs unless told otherwise."""

    @abstractmethod
    def start(self, agents: Agents) -> Run:
        """Set up a new run with this kind of agent."""

    def prepare(self, kinds: Sequence[Agents], *, solving: bool) -> None:
        """Check a job's kinds of agent, and get ready to run them and perhaps to solve."""
        for kind in kinds:
            self.check_agents(kind)

    def describe_benchmark(self) -> Findings:
        """Report the benchmark that all runs of a comparison share, besides the equilibrium."""
        return Findings()

    def check_agents(self, agents: Agents) -> None:
        """Refuse a kind of agent that it cannot run, before any work is done."""
        if agents is not None and agents not in self.default_kinds():
            hint = suggest(str(agents), self.default_kinds())
            raise InputError(f"This scenario has no agents named '{agents}'. {hint}")

    @cached_property
    def equilibrium(self) -> Equilibrium:
        """The scenario's equilibrium, solved on first use."""
        return self.solved(self.game(), "equilibrium")

    def solved(self, game: Game, task: str) -> Equilibrium:
        """Solve a game, and report its rounds as progress on the named task."""
        self._progress(task, 0, None)
        found = find_equilibrium(game, on_round=lambda n: self._progress(task, n, None))
        self._progress(task, len(found.rounds), len(found.rounds))
        return found

    def day_game(
        self,
        clear: Callable[[Array, Elastic | None], Array],
        players: Sequence[Player],
        base_prices: Array,
    ) -> Game:
        """Set up a game over one day, under the scenario's solver settings."""
        solver, hours = self.scenario.solver, self.calendar.step_hours
        return Game(clear, players, base_prices, hours, solver.tolerance, solver.max_iterations)

    def time_axes(self) -> Variables:
        """Label each step by its start, over the whole run and over one day."""
        times, dates = self.calendar.hours(), {}
        if self.calendar.start:
            days = self.calendar.dates().astype("datetime64[s]")
            stamps = days[0] + np.round(3600 * times).astype("timedelta64[s]")
            dates = {
                "date": Variable("day", days, None, "The day's date"),
                "datetime": Variable("time", stamps, None, "The step's start, in standard time"),
            }
        return dates | {
            "time": Variable("time", times, "h", "Time since the run began"),
            "hour": Variable("hour", times[: self.calendar.steps_per_day], "h", "Time of day"),
        }

    def price_gap(self, prices: Array, steps: Array | slice = slice(None)) -> float | None:
        """Find the distance of `prices` λ from the equilibrium's λ*: ‖λ − λ*‖/‖λ⁰ − λ*‖.

        λ⁰ holds the prices when no device responds. All are [step, channel], and the Euclidean norm
        is taken over `steps`. The gap is None if the devices change no price. This score is this
        project's.
        """
        game, target = self.equilibrium.game, self.equilibrium.prices[steps]
        effect = np.linalg.norm(game.base_prices[steps] - target)
        if effect <= 1e-6 * game.typical_price * np.sqrt(target.size):
            return None
        return float(np.linalg.norm(prices[steps] - target) / effect)

    def demand_gap(self, run: Simulation[Population]) -> float:
        """Find the first day's largest gap to the equilibrium's demand, as a share of power."""
        gaps_mw = run.total_demand_mw()[: run.calendar.steps_per_day] - self.equilibrium.demand_mw
        power_mw = sum(player.fleet.power_mw for player in self.equilibrium.game.players)
        return float(np.abs(gaps_mw).max() / power_mw)
