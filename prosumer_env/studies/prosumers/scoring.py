"""The one scorer: what batteries saved and earned in a window, beside the most that they could.

It takes a run and a benchmark's week alike. Its scores are this project's.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np

from prosumer_agents.battery.behind_meter import Outlook, caps_of
from prosumer_agents.battery.fleets.cycle import CycleResponse
from prosumer_agents.battery.fleets.sessions import SessionFleet
from prosumer_agents.battery.planning import hindsight
from prosumer_agents.battery.planning.cycle import FREE
from prosumer_agents.battery.planning.receding import receding_path
from prosumer_agents.battery.planning.rules import MeterRules
from prosumer_agents.battery.planning.sessions import Stays
from prosumer_agents.battery.population import Batteries, Regenerated
from prosumer_agents.battery.sessions import missing_at_first, seen_from
from prosumer_agents.battery.vehicles import Vehicles
from prosumer_agents.calendar import DAY_HOURS, WEEK_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.accounts import WITH, scored_bills
from prosumer_agents.homes.ledger import book_columns
from prosumer_agents.homes.meter import cost, reading
from prosumer_agents.kernels import map_in_parallel
from prosumer_env.equilibrium import Equilibrium, Game, find_equilibrium
from prosumer_env.errors import warn
from prosumer_env.studies.prosumers.model import Owners
from prosumer_env.studies.prosumers.price_forecast import expected_by, usual_net_kw
from prosumer_env.studies.prosumers.window import ProsumerRun, Window

_MOST_SAMPLED = 256
_MOST_EXCESS = 0.02
_ROUNDING = 1e-9
_FEWER_DAYS = " Try fewer scored_days."


class Holdings(NamedTuple):
    """What one population's batteries did in a window's scored hours. Arrays are by battery."""

    profit: Array
    """The fall in the owner's bill, less wear, in dollars."""
    first_charge: Array
    last_charge: Array
    restarted: Array
    """Whether regeneration replaced the battery."""
    regenerated: Sequence[Regenerated] = ()
    opening_books: Array | None = None
    """The meters' `Accounts.books` as the scored hours began. None stands for empty ones."""
    shortfall: Array | None = None
    """What each vehicle's sessions missed as they left, if an import limit could cause that."""

    @classmethod
    def of_episode(cls, profit: Array, shortfall: Array | None = None) -> Self:
        """Describe the devices of an episode, whose own charges need no record."""
        return cls(profit, 0 * profit, 0 * profit, np.zeros(len(profit), bool), shortfall=shortfall)


class Played(NamedTuple):
    """What happened in a window's scored hours. Prices and demand are [hour, bus]."""

    lmp: Array
    published: Array | None
    """The day-ahead prices, if some tariff passes them on."""
    storage_mw: Array
    populations: Sequence[Holdings]


def holdings_of(owners: Owners, devices: Batteries) -> Holdings:
    """Gather what a population's devices did in the scored hours of a finished run.

    A vehicle's last charge is what it would have had at the first of those hours by charging on
    arrival. So the energy that it was still missing then is valued as if it had stored it.
    """
    accounts, first, last = devices.accounts, devices.first_charge, devices.charge
    size, short = owners.count // len(first), None
    if isinstance(devices, Vehicles):
        left = [] if devices.is_episode else owners.sessions_from(accounts.first_scored)
        idle = [1 - missing_at_first(own) for own in left]
        last = np.repeat(idle, len(first) // len(idle)) if idle else first
        if owners.homes.import_limit_kw is not None:
            short = (devices.chargers.shortfall - devices.earlier_shortfall).repeat(size)
    own = accounts.earnings - accounts.wear, first, last, devices.restarted
    if size == 1:
        return Holdings(*own, devices.regenerated, accounts.opening_books, short)
    profit, first, last, restarted = (each.repeat(size) for each in own)
    return Holdings(
        profit, first, last, restarted, (), accounts.opening_books.repeat(size, 1), short
    )


def played_in(run: ProsumerRun) -> Played:
    """Gather what happened in the scored hours of a finished run."""
    first, holdings = run.calendar.scored.start, list(map(holdings_of, run.owners, run.populations))
    published = None if (ahead := run.published()) is None else ahead[first:]
    return Played(run.prices[first:], published, run.total_demand_mw()[first:], holdings)


class Profits(NamedTuple):
    """What each battery earned, and the most that it could have earned at the same prices.

        share = (earned + stored)/(best + stored)
        exploitability = (best − earned)/(batteries·days)

    Each term is a weighted sum over batteries, in dollars. The arrays end in [battery].
    """

    earned: Array
    """The fall in the owner's bill, less wear."""
    best: Array
    """The most that hindsight allows, between the same first and last charges."""
    stored: Array
    """The gain in stored energy, at the mean of the buying and selling prices."""
    turnover: Array
    """The worth of a full battery, beside which a profit may be mere rounding."""
    weight: Array
    """How many batteries each counts for. It is 0 for those that are left out."""
    days: Array
    is_approximate: Array
    """Whether `best` comes from a plan that may be beaten."""
    forecasting: Array
    """What a device earns by planning on forecasts, or NaN if there were none."""

    @property
    def excess(self) -> float:
        """The share of all the best profit by which the batteries beat approximate plans."""
        beyond = np.sum((self.earned - self.best) * self.weight * self.is_approximate)
        most = np.sum((np.abs(self.best + self.stored) + _ROUNDING * self.turnover) * self.weight)
        return float(beyond / most) if most else 0.0

    @property
    def share(self) -> float | None:
        """The `profit_share`, or None if there was nothing to earn or `best` is too rough."""
        earned, best, stored, turnover = (np.sum(part * self.weight) for part in self[:4])
        is_something = best + stored > _ROUNDING * turnover and self.excess <= _MOST_EXCESS
        return float((earned + stored) / (best + stored)) if is_something else None

    @property
    def exploitability(self) -> float | None:
        """What a battery could have earned beyond its profit, in dollars a day."""
        is_known = self.weight.any() and self.excess <= _MOST_EXCESS
        return self.daily(self.best - self.earned) if is_known else None

    @property
    def exploitability_no_foresight(self) -> float | None:
        """What a device that plans on forecasts earns beyond the others, in dollars a day."""
        if self.exploitability is None or np.isnan(self.forecasting).any():
            return None
        return max(self.daily(self.forecasting - self.earned), 0.0)

    def by_population(self, owners: Sequence[Owners]) -> "list[Profits]":
        """Cut these profits apart among the populations whose batteries they are."""
        cuts = np.cumsum([each.count for each in owners])[:-1]
        return [Profits(*part) for part in np.split(np.array(self), cuts, axis=-1)][: len(owners)]

    def warn_if_beaten(self) -> None:
        """Say why there is no share, if that is because the batteries beat an approximate plan."""
        if self.excess > _MOST_EXCESS:
            warn(
                "The best profit in hindsight is only approximate under this tariff, and some "
                f"agents beat it by more than {_MOST_EXCESS:.0%}. So their profit_share and "
                "exploitability are left empty. Compare their bills instead."
            )

    def daily(self, amounts: Array) -> float:
        """Find the mean for one battery and one day of an amount that each battery has."""
        return float(np.sum(amounts * self.weight) / np.sum(self.days * self.weight))


class Scorer:
    """Scores what was played in one window. The optima that all plays share are found once.

    `solve` finds an equilibrium, and may report its progress. `whole` gives that of the whole
    run, from which the best plan takes its vehicles' state as the scored hours begin.
    """

    def __init__(
        self,
        window: Window,
        solve: Callable[[Game], Equilibrium] = find_equilibrium,
        whole: Callable[[], Equilibrium] | None = None,
    ) -> None:
        is_lent = window.scored.start > 0 and any(owners.parking for owners in window.owners)
        self.window, self._solve, self._whole = window, solve, whole if is_lent else None
        self._best_at_given_prices: dict[int, Array] = {}

    @cached_property
    def best_saving(self) -> Array | None:
        """The most that the batteries could have saved, in dollars by hour, or None if not found.

            saving_t = C_t(idle batteries) − C_t(the batteries' draw)

        C is the market's objective: the cost of generation, with shed and spilled energy at the
        lost-load price, and curtailed energy at minus the curtailment price. The best draw is the
        equilibrium of the planner's game, which minimises ΣC.
        """
        if self._planned.converged:
            saving = self._saving_by(self._planned.demand_mw)
            saving[-1] += self._worth_of_waiting() if self._whole else 0.0
            return saving
        week = self.window.scored.start // WEEK_HOURS
        where, advice = (f" in week {week}", "") if self.window.is_episode else ("", _FEWER_DAYS)
        warn(
            f"The search for the best saving did not converge{where}, so best_daily_saving and "
            f"saving_share are left empty.{advice}"
        )
        return None

    def saving(self, played: Played) -> Array:
        """Find what the batteries saved the system, in dollars by hour.

        Unless the window is an episode, this is corrected for energy that they did not buy:

            total = Σ_t saving_t + ν_0·(E_end − E_start) − Σ_t ν_t·G_t

        For each fleet, E is the energy in store and G the energy that regeneration adds, in MWh,
        and ν is the worth in the best cycle, in $/MWh. By duality, the total cannot exceed the best
        cycle's, up to the solver's tolerance.

        In any window, what vehicles forgo by waiting under an import limit is no saving. It is
        charged at the best plan's highest price.
        """
        saving, first = self._saving_by(played.storage_mw), self.window.calendar.scored.start
        for owners, held in zip(self.window.owners, played.populations, strict=True):
            if forgone_mwh := owners.weight * self._forgone_mwh(owners, held).sum():
                saving[-1] -= forgone_mwh * self._planned.prices[:, owners.homes.channels].max()
        if self.window.is_episode:
            return saving
        for value, held in zip(self._full_worth, played.populations, strict=True):
            size = len(held.profit) // len(value)
            gained = (held.last_charge - held.first_charge).reshape(-1, size).sum(axis=1)
            saving[-1] += gained @ value[:, 0]
            for step, agents, added in held.regenerated:
                saving[step - first] -= added @ value[agents // size, step - first]
        return saving

    def profits(self, played: Played, forecasts: Array | None = None) -> Profits:
        """Set each battery's profit beside its best in hindsight, at the prices that were played.

        Batteries that regenerated are left out. Where a run's bills depend on the home and more
        than 256 batteries differ, a fixed sample of 256 stands for their population.
        `forecasts` are those of `forecast_prices`, for the device that has no foresight.
        """
        parts = [
            self._profits(place, played, forecasts) for place in range(len(played.populations))
        ]
        return Profits(*np.hstack([np.zeros((len(Profits._fields), 0)), *parts]))

    def best_alone(self, owners: Owners, agent: int, lmp: Array, published: Array | None) -> float:
        """Find the most that one battery could earn in an episode at these prices, in dollars."""
        agents, held = np.array([agent]), Holdings.of_episode(np.zeros(owners.count))
        (outlook,) = self.window.outlooks(owners, agents, lmp, published)
        return float(self._best_profit(owners, self.window.rules(owners), outlook, held, agents))

    @cached_property
    def _planned(self) -> Equilibrium:
        before = self._whole() if self._whole else None
        return self._solve(self.window.game(as_planner=True, before=before))

    @cached_property
    def _full_worth(self) -> list[Array]:
        """For each population, a full battery's worth in the best cycle, as [group, hour]."""
        found = self._planned
        plans = iter(found.game.best_responses(found.prices, range(len(found.mixtures))))
        worths = []
        for owners in self.window.owners:
            own = [
                cast(CycleResponse, next(plans)).worth
                for _ in range(self.window.plans(owners.as_planned()))
            ]
            worths.append(np.array(own) * owners.battery.capacity_kwh / 1000)
        return worths

    def _worth_of_waiting(self) -> float:
        """Credit the best plan with what its vehicles miss at first, as `saving` does others."""
        fleets, total = (player.fleet for player in self._planned.game.players), 0.0
        for owners, value in zip(self.window.owners, self._full_worth, strict=True):
            own = [cast(SessionFleet, next(fleets)) for _ in value]
            idle = owners.sessions_from(self.window.scored.start) if owners.parking else []
            for fleet, sessions, worth in zip(own, idle, value[:, 0], strict=False):
                waiting = missing_at_first(fleet.sessions) - missing_at_first(sessions)
                total += fleet.count * worth * waiting
        return total

    def _forgone_mwh(self, owners: Owners, held: Holdings) -> Array:
        """Find each vehicle's shortfall beyond that of charging on arrival."""
        if held.shortfall is None or not owners.parking or owners.homes.import_limit_kw is None:
            return np.zeros(owners.count)
        least = owners.least_shortfall(self.window.scored).repeat(owners.homes.per_home)
        return np.asarray((held.shortfall - least) * owners.battery.capacity_kwh / 1000)

    def _saving_by(self, storage_mw: Array) -> Array:
        return self.window.market.saving(self.window.market.clearings(storage_mw))

    def _profits(self, place: int, played: Played, forecasts: Array | None) -> Array:
        """Make one population's columns of `Profits`."""
        window, owners, held = self.window, self.window.owners[place], played.populations[place]
        groups, weight = _peers(owners, played, held.restarted, sample=not window.is_episode)
        leaders = np.array([agents[0] for agents in groups], int)
        outlooks = window.outlooks(owners, leaders, played.lmp, played.published)
        columns, rules = np.zeros((len(Profits._fields), owners.count)), window.rules(owners)
        earned, best, stored, turnover, weights, days, is_approximate, forecasting = columns
        earned[:], days[:] = held.profit, len(played.lmp) / DAY_HOURS
        forgone_mwh = self._forgone_mwh(owners, held)
        for agents, (buy, sell, _, _) in zip(groups, outlooks, strict=True):
            earned[agents] -= forgone_mwh[agents] * buy.max()
            worth = owners.battery.capacity_kwh * (buy + np.minimum(sell, buy)) / 2000
            gained = 0 if window.is_episode else (held.last_charge - held.first_charge)[agents]
            stored[agents], turnover[agents] = gained * worth.mean(), np.abs(worth).mean()
            weights[agents] = weight * (owners.weight if window.is_live else 1.0)
            inexact = owners.homes.tariff.inexact_parts(buy, sell, not owners.parking)
            is_approximate[agents] = bool(inexact)

        forecasting[:] = np.nan if forecasts is None else 0.0
        prices = (
            None
            if forecasts is None
            else expected_by(owners, window.scored, forecasts, played.published)
        )

        def search(group: int) -> None:
            peers, own = groups[group], (owners, rules, outlooks[group], held)
            best[peers] = self._best_profit(*own, peers)
            if prices is not None:
                net = usual_net_kw(owners, window.scored, peers[0]) / rules.capacity_kwh
                expected = np.array([*prices[..., peers[0] // owners.homes.agents_per_bus], net])
                found = self._planned_profit(
                    *own, peers if rules.terms or owners.parking else peers[:1], expected
                )
                # The peers' ends differ a little, so each is taken to fall as short as the first.
                # Hindsight can do all that a forecast can, whatever its grid of charge made of it.
                forecasting[peers] = best[peers] - max(best[peers[0]] - found, 0.0)

        if place in self._best_at_given_prices:
            best[:] = self._best_at_given_prices[place]
        else:
            map_in_parallel(search, range(len(groups)))
        if window.is_episode and not window.is_live:  # No play can change its prices or its ends.
            self._best_at_given_prices[place] = best.copy()
        return columns

    def _best_profit(
        self, owners: Owners, rules: MeterRules, outlook: Outlook, held: Holdings, agents: Array
    ) -> Array | float:
        """Find the most that each of some peers could have earned, in dollars."""
        if owners.parking or rules.terms:
            return self._planned_profit(owners, rules, outlook, held, agents)
        physics = owners.battery.physics()
        mwh = rules.capacity_kwh / 1000
        caps = caps_of(outlook, rules.top)
        if self.window.is_episode:
            return mwh * hindsight.best_to_free_end(physics, outlook, caps, owners.episode_charge)
        ends = held.first_charge[agents], held.last_charge[agents]
        return mwh * hindsight.best_earnings(physics, outlook, *ends, caps)

    def _planned_profit(
        self,
        owners: Owners,
        rules: MeterRules,
        outlook: Outlook,
        held: Holdings,
        agents: Array,
        expected: Array | None = None,
    ) -> float:
        """Find what one plan from some peers' mean state earns, in dollars.

        It is the best plan in hindsight, or else that of `receding_path` on what is `expected`.
        """
        window, physics, idle = self.window, owners.battery.physics(), outlook.net[:, 0]
        first, last, stays = held.first_charge[agents].mean(), held.last_charge[agents].mean(), None
        if owners.parking:
            group = agents[0] // owners.homes.per_home
            idle = idle + owners.on_arrival[0][window.scored, group] / rules.capacity_kwh
            stays = self._stays(owners.parking.of(group % owners.homes.homes), 1 - first)
        if window.is_episode or stays:
            first, last = owners.episode_charge, FREE
        if rules.terms:
            terms = owners.homes.tariff.during(slice(window.hours.start, window.hours.stop)).terms
            books = np.zeros((2, 1, book_columns(terms)))
            books = books if held.opening_books is None else held.opening_books[:, agents]
            scored = window.calendar.scored.start
            if (share := float(terms.scored_shares(scored)[terms.month[scored]])) < 1:
                rules = rules._replace(book=books[WITH].mean(axis=0), share=share)
        if expected is None:
            path = hindsight.best_path(physics, outlook, rules, first, last, stays)
        else:
            problem = hindsight.convex_problem(physics, outlook, rules, first, last)
            path = receding_path(problem, expected, rules.top, stays)
        read_kw = rules.capacity_kwh * np.array([reading(idle, outlook.floor), path.read])
        before, least = cost(outlook.buy, outlook.sell, read_kw).sum(axis=1) / 1000
        if rules.terms:
            before, least = scored_bills(
                terms, books.mean(axis=1), outlook.buy, outlook.sell, read_kw
            )
        return float(before - least) - hindsight.wear_of(physics, path) * rules.capacity_kwh / 1000

    def _stays(self, sessions: Array, missing: float) -> Stays:
        """Give a vehicle's sessions in the scored hours, at whose start so much was `missing`."""
        start, stop = self.window.scored.start, self.window.scored.stop
        whole = sessions[(sessions["departure"] > start) & (sessions["arrival"] < stop)]
        sessions, began = seen_from(whole, start), whole["arrival"] < start
        # Sessions that began earlier share whatever the new ones do not account for.
        most = np.maximum(sessions["energy"], sessions["depth"])[began] + 1e-12
        sessions["missing"][began] = (
            (missing - missing_at_first(sessions[~began])) * most / most.sum()
        )
        return Stays.of(sessions)


def saving_share(scorers: Sequence[Scorer], saved: float) -> float | None:
    """Find what share of these windows' best saving is `saved`, in dollars.

    The result is None if some best saving was not found, or if there is no more to save than
    rounding.
    """
    if (most := best_saving_in(scorers)) is None:
        return None
    markets = [scorer.window.market for scorer in scorers]
    turnover = sum(np.abs(market.system_cost(market.idle)).sum() for market in markets) + 1
    return float(saved / most) if most > 1e-8 * turnover else None


def best_saving_in(scorers: Sequence[Scorer]) -> float | None:
    """Add up these windows' best savings in dollars, or give None if some was not found."""
    found = [float(each.best_saving.sum()) for each in scorers if each.best_saving is not None]
    return sum(found) if len(found) == len(scorers) else None


def _peers(
    owners: Owners, played: Played, restarted: Array, *, sample: bool
) -> tuple[list[Array], float]:
    """Group the batteries that met the same prices and the same load, and so share one search.

    The second result is how many batteries each stands for, which is 1 unless they are a sample.
    """
    homes, stayed, weight = owners.homes, np.flatnonzero(~restarted), 1.0
    prices = played.lmp * bool(homes.tariff.exposure)
    if homes.tariff.pays_published and played.published is not None:
        prices = np.r_[prices, played.published]
    # Buses that no congestion separated have the same prices.
    _, zones = np.unique(prices[:, homes.channels].round(8), axis=1, return_inverse=True)
    kinds = zones.ravel().repeat(homes.agents_per_bus)
    if owners.parking:
        kinds = kinds * homes.homes + np.arange(homes.count) // homes.per_home % homes.homes
    if homes.feels_own_load:
        loads = (
            np.arange(homes.count)
            if homes.is_noisy
            else homes.load_numbers().repeat(homes.per_home)
        )
        kinds = kinds * homes.count + loads
        if sample and len(np.unique(kinds[stayed])) > _MOST_SAMPLED:
            chosen = np.random.default_rng(0).choice(stayed, _MOST_SAMPLED, replace=False)
            stayed, weight = np.sort(chosen), len(stayed) / _MOST_SAMPLED
    return [stayed[kinds[stayed] == kind] for kind in np.unique(kinds[stayed])], weight
