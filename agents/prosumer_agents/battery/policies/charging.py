"""How the built-in kinds of agent charge a vehicle. These rules are this project's.

A *group* is all the vehicles of one home at one bus. They have the same sessions and one plan.
A plan says what is to be missing after each hour, so a vehicle that a limit held back catches up.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from prosumer_agents.battery.behind_meter import Home
from prosumer_agents.battery.fleets.cycle import CycleResponse
from prosumer_agents.battery.fleets.sessions import SessionFleet
from prosumer_agents.battery.known import Known
from prosumer_agents.battery.policies.ahead import Bidder, planned_hours
from prosumer_agents.battery.policies.beliefs import Beliefs
from prosumer_agents.battery.policies.peaks import breach_penalty
from prosumer_agents.battery.population import Policy
from prosumer_agents.battery.sessions import Chargers, Parking, cut, plugged_share, seen_from
from prosumer_agents.calendar import DAY_HOURS, WEEK_DAYS, WEEK_HOURS
from prosumer_agents.contracts import Array, State, nest
from prosumer_agents.homes.meter import NO_TOP, Rate

LEAST_SMOOTHING = 2.0
"""With less, bidders at a bid's flat prices would all take the hour that is cheapest by a cent."""
_HomesOn = Callable[[int], Sequence[Home]]


class OnArrival(Policy):
    """Charges at full power as soon as it is plugged in."""

    treats_alike = True

    def steps(self, known: Known) -> Array:
        return np.asarray(_chargers(known).now["power"])


class OnSurplus(Policy):
    """Charges from the home's spare solar, and covers its load if it may give back."""

    treats_alike = True

    def steps(self, known: Known) -> Array:
        is_plugged = _chargers(known).plugged > 0
        return np.asarray(-known.net[:, None] / is_plugged.sum(axis=1, keepdims=True).clip(1))


class Timer(Policy):
    """Takes its preferred hours of the day first, and the earlier of equal hours."""

    treats_alike = True

    def __init__(self, hours: Sequence[int]) -> None:
        self._is_preferred = np.isin(np.arange(DAY_HOURS), hours)

    def steps(self, known: Known) -> Array:
        own = _chargers(known)
        if self._is_preferred[known.hour]:
            return np.asarray(own.now["power"])
        later = np.arange(1, own.hours_left.max() + 2)
        passed = np.r_[0, self._is_preferred[(known.hour + later.astype(int)) % DAY_HOURS].cumsum()]
        preferred = np.interp(own.hours_left, np.r_[later, later[-1] + 1], passed)
        room = np.minimum(own.now["power"], (known.top - known.net[:, None]).clip(0))
        return np.asarray((own.missing - room * preferred).clip(0))


class Replaying(Policy):
    """Follows each group's plan in an equilibrium, whose first hour is the run's `first_step`."""

    treats_alike = knows_future = True

    def __init__(
        self, plans: Sequence[CycleResponse], parking: Parking, first_step: int = 0
    ) -> None:
        lanes = parking.timetable[first_step:]
        self._missing = np.zeros((len(lanes), len(plans), lanes.shape[2]))
        self._first_step = first_step
        for group, plan in enumerate(plans):
            assert plan.stays
            (owner, hours, _), own = plan.stays.by_slot(), lanes[:, group % parking.vehicles]
            lane = (own[hours] == np.unique(own[own >= 0])[owner, None]).argmax(axis=1)
            self._missing[hours, group, lane] = plan.stays.missing(plan.problem.physics.efficiency)

    def steps(self, known: Known) -> Array:
        return _to_miss(known, self._missing[known.step - self._first_step])


class _Planning(Policy):
    """Plans a group's sessions as one arrives, and again at each midnight, at expected prices.

    `homes_on` gives each group's `Home` on a day of the run, with the net load that is forecast.
    """

    treats_alike = True

    def __init__(self, homes_on: _HomesOn, parking: Parking, smoothing: float = 0.0) -> None:
        self._homes_on, self._parking, self._smoothing = homes_on, parking, smoothing
        self._homes = homes_on(0)
        self.groups = len(self._homes)
        self._today = np.zeros((DAY_HOURS, self.groups, parking.timetable.shape[2]))

    @abstractmethod
    def expected(self, known: Known, group: int) -> Array:
        """Give the LMPs that a group expects from today's midnight on. The last day repeats."""

    def steps(self, known: Known) -> Array:
        own, size = _chargers(known), len(known.charge) // self.groups
        if known.hour == 0:
            self._homes = self._homes_on(known.day)
        is_due = (own.plugged[::size] > 0) & (own.is_new[::size] | (known.hour == 0))
        for group in np.flatnonzero(is_due.any(axis=1)).tolist():
            sessions, lanes = self._plugged_in(known, group), own.plugged[group * size] > 0
            fleet = self._fleet(known, group, sessions, int(np.ceil(sessions["departure"].max())))
            prices = self.expected(known, group)
            prices = np.append(prices, np.resize(prices[-DAY_HOURS:], fleet.hours))[: fleet.hours]
            stays = fleet.respond(prices[:, None]).stays
            assert stays
            (owner, hours, _), missing = stays.by_slot(), stays.missing(known.physics.efficiency)
            today = hours < DAY_HOURS
            self._today[hours[today], group, np.flatnonzero(lanes)[owner[today]]] = missing[today]
        return _to_miss(known, self._today[known.hour])

    def _bus(self, known: Known, group: int) -> int:
        return int(group * known.past_prices.shape[1] // self.groups)

    def _plugged_in(self, known: Known, group: int) -> Array:
        """Give the sessions that a group has now, on a clock that starts at today's midnight."""
        own, size = _chargers(known), len(known.charge) // self.groups
        sessions = own.now[group * size].copy()
        sessions["missing"] = own.missing[group * size :][:size].mean(axis=0)
        return seen_from(sessions, known.step - known.hour, known.hour)

    def _fleet(
        self, known: Known, group: int, sessions: Array, hours: int, bid_for: float = 0.0
    ) -> SessionFleet:
        """Pose a group's problem. In a bid, for so many vehicles, nothing is published yet."""
        home, tariff, of_day = self._homes[group], known.tariff, np.arange(hours) % DAY_HOURS
        home = replace(home, tariff=tariff, net=None if home.net is None else home.net[of_day])
        if tariff.pays_published and not bid_for:
            ahead = known.published[:, self._bus(known, group)]
            buy, sell = (
                Rate(r.lmp, r.fixed + r.day_ahead * ahead) for r in (tariff.buy, tariff.sell)
            )
            home = replace(home, tariff=replace(tariff, buy=buy, sell=sell))
        if home.net is not None and known.demand_hours.any():
            first = group * len(known.charge) // self.groups
            ceiling = _ceiling(known, first, sessions, home.net[:, 0])
            home = replace(home, ceiling=ceiling, penalty=breach_penalty(known))
        parts = known.battery, bid_for or 1.0, 1.0, home, 0.0, self._smoothing
        return SessionFleet(*parts, sessions=sessions, hours=hours)


class AtPublished(_Planning):
    """Expects today's published prices."""

    def expected(self, known: Known, group: int) -> Array:
        return known.published[:, self._bus(known, group)]


class AtRecent(_Planning):
    """Expects each hour's mean LMP over the last few `days`."""

    def __init__(self, homes_on: _HomesOn, parking: Parking, days: int) -> None:
        super().__init__(homes_on, parking)
        self._past = np.full((days, DAY_HOURS, self.groups // parking.vehicles), np.nan)
        self.learns = days == WEEK_DAYS

    def expected(self, known: Known, group: int) -> Array:
        past = (self._past if known.day else known.past_prices[None])[..., self._bus(known, group)]
        return np.asarray(np.nanmean(past, axis=0))

    def learn(self, known: Known, prices: Array) -> None:
        self._past[known.day % len(self._past), known.hour] = prices

    def state(self) -> State:
        return {"past": self._past}


class AtBelieved(_Planning):
    """Expects what its group believes. `beliefs` has one agent for each group."""

    learns = True

    def __init__(self, homes_on: _HomesOn, parking: Parking, beliefs: Beliefs) -> None:
        super().__init__(homes_on, parking)
        self._beliefs = beliefs

    def expected(self, known: Known, group: int) -> Array:
        return self._beliefs.prices[:DAY_HOURS, group].astype(float)

    def learn(self, known: Known, prices: Array) -> None:
        self._beliefs.learn(known, prices)

    def state(self) -> State:
        return nest("beliefs", self._beliefs.state())


class AtBid(_Planning, Bidder):
    """Bids for the sessions in progress, and for those that began in the same hours a week before.

    Each real session then expects the prices of the bids' equilibrium.
    """

    def fleets(self, known: Known, weight: float = 1.0) -> list[SessionFleet]:
        hours, logged, fleets = len(planned_hours(known)), self._parking.logged, []
        self._homes, first = self._homes_on(known.day), known.step - WEEK_HOURS
        began = logged[(first <= logged["arrival"]) & (logged["arrival"] < first + hours)]
        likely, count = seen_from(began, first), weight * len(known.charge) / self.groups
        likely = cut(likely[likely["arrival"] >= 1], 0, hours)  # The first hour's are known by now.
        for group in range(self.groups):
            present = self._plugged_in(known, group)
            # What could be taken after the bid's last hour is left for then.
            beyond = present["power"] * (present["departure"] - hours).clip(0)
            present["missing"] = (present["missing"] - beyond).clip(0)
            present["departure"] = present["departure"].clip(max=hours)
            sessions = np.r_[present, likely[likely["vehicle"] == group % self._parking.vehicles]]
            fleets.append(self._fleet(known, group, sessions, hours, count))
        return fleets

    def expected(self, known: Known, group: int) -> Array:
        return self.awarded[group].prices[:, 0]


def _chargers(known: Known) -> Chargers:
    assert known.chargers
    return known.chargers


def _to_miss(known: Known, missing: Array) -> Array:
    """Want what leaves each group's lanes missing this much."""
    return _chargers(known).to_miss(missing.repeat(len(known.charge) // len(missing), axis=0))


def _ceiling(known: Known, agent: int, sessions: Array, net: Array) -> Array:
    """Find each hour's ceiling: the peaks already paid for, raised as little as will do."""
    hours = np.arange(len(net))
    paid = known.peaks_kw[agent] / known.battery.capacity_kwh
    paid = np.where(known.demand_hours[hours % DAY_HOURS], paid, NO_TOP).min(axis=1)
    plugged = plugged_share(sessions["arrival"], sessions["departure"], hours[:, None])
    power = plugged @ sessions["power"]
    rises = np.linspace(0, power.max() + (net - paid).clip(0).max(), 100)
    within = (paid + rises[:, None] - net).clip(0, power).sum(axis=1)
    least = np.searchsorted(within, sessions["missing"].sum())
    return np.asarray(paid + rises.take(least, mode="clip"))
