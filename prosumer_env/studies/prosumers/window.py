"""A window on a scenario: a span of its days, and the terms on which batteries play them.

The scenario's own run is one window, and each week of a benchmark is another. A window sets up the
simulation of its days, and the game whose equilibrium is the best that could be done in them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from prosumer_agents.battery.behind_meter import Outlook
from prosumer_agents.battery.planning.cycle import REPEATS
from prosumer_agents.battery.planning.rules import MeterRules
from prosumer_agents.battery.policies.ahead import Bidder
from prosumer_agents.battery.policies.charging import OnSurplus
from prosumer_agents.battery.policies.rules import UsersAgent
from prosumer_agents.battery.population import Batteries, Policy
from prosumer_agents.battery.vehicles import Vehicles
from prosumer_agents.calendar import DAY_HOURS, WEEK_HOURS, Calendar
from prosumer_agents.contracts import Array, Mixture
from prosumer_agents.homes.households import Households
from prosumer_agents.homes.meter import floor_of, top_of
from prosumer_env.equilibrium import Equilibrium, Game, Player
from prosumer_env.scenarios.fields import Solver
from prosumer_env.simulation import MarketRecord, Simulation
from prosumer_env.studies.network.exogenous import Conditions
from prosumer_env.studies.network.market import CycleMarket, HourlyMarket
from prosumer_env.studies.prosumers.day_ahead import DayAheadMarket
from prosumer_env.studies.prosumers.game import (
    billed_by_month,
    by_owners,
    game_of,
    homes_of,
    players_of,
)
from prosumer_env.studies.prosumers.gauges import gauges_of
from prosumer_env.studies.prosumers.model import Model, Owners

if TYPE_CHECKING:
    from prosumer_grids.revealed.market import RevealedMarket

_MOST_PLANNED = 256
_EXACTING = Solver(max_iterations=3000)
"""The settings for a best plan, on which every score rests. The scenario's own may be coarse."""


@dataclass(kw_only=True)
class ProsumerRun(Simulation[Batteries]):
    """A simulation in which a day-ahead market opens each day."""

    operator: DayAheadMarket
    pays_published: bool
    owners: Sequence[Owners]

    def open_day(self) -> None:
        """Take today's bids, clear them, and publish today's prices."""
        if not self.finished:
            self.operator.open_day(self.time // DAY_HOURS, self.populations)

    def step(self) -> Array:
        if any(each.policy.acting.sees_crowd for each in self.populations):
            self.operator.count_crowd(self.populations)
        return super().step()

    def billed_prices(self, homes: Households) -> tuple[Array, Array]:
        """Find what imports cost and exports earned in the finished run, each as [step, bus]."""
        return homes.billed_prices(np.arange(len(self.prices)), self.prices, self.published())

    def price_record(self) -> Array:
        """Give the finished run's LMPs and then its published prices, as [2, step, bus]."""
        return np.array([self.prices, self.operator.all_published()])

    def published(self) -> Array | None:
        """Give the finished run's day-ahead prices as [step, bus], if any tariff passes them on."""
        return self.operator.all_published() if self.pays_published else None


@dataclass(frozen=True, eq=False)
class Window:
    """Some days of a scenario, of which the last are scored.

    Attributes
    ----------
    owners
        The populations that play. They may be samples of the model's.
    calendar, first_day
        The window's own days, and the scenario's day on which they begin.
    is_episode
        Whether batteries start the scored days at their `episode_charge`, and lose what they hold
        at the end.
        Otherwise they start at random charges, and are credited with what they hold at the end.
    given_prices
        LMPs that the batteries cannot move, as a cycle of [hour of the scenario, bus].
    is_live
        Whether the market answers the batteries on the scored days. It does so on the days before
        them too, unless there are `given_prices`.
    prices_before
        What agents take for the day before the first, as [hour, bus], if not the usual prices.
    fleet_size
        What the `owners` stand for, as a multiple of the scenario's devices.
    """

    model: Model
    owners: Sequence[Owners]
    calendar: Calendar
    first_day: int = 0
    is_episode: bool = False
    given_prices: Array | None = None
    is_live: bool = True
    prices_before: Array | None = None
    fleet_size: float = 1.0

    @classmethod
    def of_run(cls, model: Model) -> Self:
        """Make the window of the scenario's own run."""
        return cls(model, model.owners, model.calendar)

    @property
    def hours(self) -> range:
        """The scenario's hours that the window spans."""
        return range(DAY_HOURS * self.first_day, DAY_HOURS * (self.first_day + self.calendar.days))

    @property
    def scored(self) -> range:
        """The scenario's hours that are scored."""
        return self.hours[self.calendar.scored.start :]

    @cached_property
    def market(self) -> CycleMarket:
        """The market of the scored hours, at the load and the weather that occurred."""
        model, idle_mw = self.model, self.model.idle_mw(self.owners, np.r_[self.scored])
        return CycleMarket(
            model.engine, model.exogenous.occurred(self.scored, model.shocks), idle_mw
        )

    def simulation(
        self, policy_for: Callable[[Owners], Policy], *, recorded: bool = True
    ) -> ProsumerRun:
        """Set up a run of the window. One that is not `recorded` keeps only prices and demand."""
        model, calendar, policies = self.model, self.calendar, list(map(policy_for, self.owners))
        channels, buses = [each.homes.channels for each in self.owners], len(model.grid.buses)
        record = MarketRecord.blank(calendar.steps, buses, channels)
        pairs = zip(policies, channels, strict=True)
        unbid = [None if isinstance(policy.acting, Bidder) else own for policy, own in pairs]
        is_moved = self.given_prices is None
        operator = DayAheadMarket(
            model.forecasts, record, unbid, self.first_day, is_moved, self.fleet_size
        )
        populations = [
            self._batteries(owners, policy, operator)
            for owners, policy in zip(self.owners, policies, strict=True)
        ]
        market = HourlyMarket(
            model.scenario.grid or cast("RevealedMarket", model.engine), self._conditions
        )
        gauges = gauges_of(model, market, populations) if recorded else {}
        clear = market if is_moved else _GivenAtFirst(self, market)
        resumable = all(policy.resumable for policy in policies)
        parts = clear, populations, calendar, buses, gauges, resumable, record
        return ProsumerRun(
            *parts, operator=operator, pays_published=model.pays_published, owners=self.owners
        )

    def game(self, *, as_planner: bool = False, before: Equilibrium | None = None) -> Game:
        """Set up the batteries' game over the scored hours, with hindsight and no discount.

        An episode runs from given charges to a free end, and any other window is one cycle. The
        equilibrium of the planner's game minimises the system's cost. Vehicles start as the whole
        run's equilibrium `before` leaves them, or else as charging on arrival does.
        """
        plans = by_owners(self.model, before) if before else [[] for _ in self.owners]
        planned = [owners.as_planned() if as_planner else owners for owners in self.owners]
        players = [each for part in map(self._players, planned, plans) for each in part]
        return game_of(self.market, players, _EXACTING)

    def plans(self, owners: Owners) -> int:
        """Count the plans that a population has in a `game`.

        Noise spills solar that a device could use. So where it matters, real agents plan with
        their own noise: as many of each home as can be afforded. Vehicles plan with the mean.
        """
        homes = owners.homes
        is_spilled = homes.is_noisy and homes.feels_own_load and not owners.parking
        most = _MOST_PLANNED // owners.groups if is_spilled else 1
        return owners.groups * next(n for n in range(most or 1, 0, -1) if homes.per_home % n == 0)

    def outlooks(
        self, owners: Owners, agents: Array, lmp: Array, published: Array | None
    ) -> list[Outlook]:
        """Gather all that each of these agents met in the scored hours.

        `lmp` and `published` are the prices of those hours, as [hour, bus].
        """
        homes, capacity_kwh, steps = owners.homes, owners.battery.capacity_kwh, np.r_[self.scored]
        buy, sell = (by_hour.T.copy() for by_hour in homes.billed_prices(steps, lmp, published))
        nets = np.zeros((len(agents), len(steps), 1))
        if homes.feels_own_load:
            nets[..., 0] = homes.net_loads_kw(steps, agents).T / capacity_kwh
        buses, floor = agents // homes.agents_per_bus, floor_of(homes.export_limit_kw, capacity_kwh)
        return [
            Outlook(buy[bus], sell[bus], net, floor) for bus, net in zip(buses, nets, strict=True)
        ]

    def rules(self, owners: Owners) -> MeterRules:
        """Gather what a population's plans must heed in the scored hours, beyond hourly prices."""
        tariff = owners.homes.tariff.during(slice(self.scored.start, self.scored.stop))
        capacity_kwh = owners.battery.capacity_kwh
        top = top_of(owners.homes.import_limit_kw, capacity_kwh)
        return MeterRules(tariff.terms if tariff.feels_month else None, capacity_kwh, top)

    def _players(self, owners: Owners, before: Sequence[tuple[Player, Mixture]]) -> list[Player]:
        homes, steps, net_kw = owners.homes, np.r_[self.scored], None
        if homes.feels_own_load and homes.is_noisy and not owners.parking:
            agents = np.arange(0, homes.count, homes.count // self.plans(owners))
            net_kw = homes.net_loads_kw(steps, agents)
        elif homes.feels_own_load:
            net_kw = owners.net_kw(steps)
        alone = replace(owners, homes=homes.during(self.scored))
        planned = billed_by_month(homes_of(alone, steps, net_kw))
        first_charge = owners.episode_charge if self.is_episode else REPEATS
        return players_of(owners, planned, 1.0, None, first_charge, self.scored, before)

    def _batteries(self, owners: Owners, policy: Policy, operator: DayAheadMarket) -> Batteries:
        model, homes, stream = self.model, owners.homes, owners.stream.child("own")
        if self.is_episode:
            homes, stream = homes.during(self.hours), stream.child(self.scored.start // WEEK_HOURS)
            charge, before = np.zeros(owners.count), model.forecasts.usual_prices(self.first_day)
        else:
            before = model.first_prices if self.prices_before is None else self.prices_before
            charge = owners.first_charges()
        weight, kind = owners.weight, cast(Callable[..., Batteries], Batteries)
        if owners.parking:
            # Vehicles start alike, so those that are treated alike stay so, and one stands for all.
            reads_load = homes.is_billed_by_home or isinstance(policy, OnSurplus | UsersAgent)
            if policy.treats_alike and not (homes.is_noisy and reads_load):
                weight, homes = weight * homes.per_home, homes.one_per_home()
            parking, idle_kw = owners.parking.during(self.hours), owners.on_arrival[0][self.hours]
            charge, kind = np.ones(homes.count), partial(Vehicles, parking=parking, idle_kw=idle_kw)
        parts = homes, owners.battery, charge, policy, before[:, homes.channels], self.calendar
        return kind(*parts, weight, operator, stream, self.is_episode, owners.episode_charge)

    def _conditions(self, step: int) -> Conditions:
        return self.model.occurred(self.hours.start + step)


@dataclass(frozen=True)
class _GivenAtFirst:
    """The market of a window with given prices, which in a live one end with its unscored days."""

    window: Window
    live: HourlyMarket

    def __call__(self, step: int, demand_mw: Array) -> Array:
        window, prices = self.window, self.window.given_prices
        if prices is None or (window.is_live and step >= window.calendar.scored.start):
            return self.live(step, demand_mw)
        return prices[(window.hours.start + step) % len(prices)]
