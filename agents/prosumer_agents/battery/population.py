"""One population's batteries in a run: the policy that they follow, and their state."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.known import Known, Operator, Sources
from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.step import BatteryBank
from prosumer_agents.calendar import ONE_DAY, Calendar
from prosumer_agents.contracts import Array, State, nest
from prosumer_agents.draws import Stream
from prosumer_agents.homes.accounts import RunAccounts
from prosumer_agents.homes.households import Households
from prosumer_agents.homes.table import HomeTable
from prosumer_agents.kernels import kernel

_ALIKE = 1e-9
"""Charges that differ by less are the same but for rounding."""


class Newcomers(NamedTuple):
    """The batteries that regeneration replaces by new ones, and the charges that those have."""

    agents: Array
    charge: Array


class Regenerated(NamedTuple):
    """The charge that regeneration added to some batteries, after a step."""

    step: int
    agents: Array
    added: Array


class Policy(ABC):
    """How a population's batteries choose their steps."""

    resumable = True
    """Whether `state` holds all that the policy remembers."""
    knows_future = False
    learns = False
    """Whether the policy improves with experience, so that its first days are not its best."""
    idle_until = 0
    """The first step at which the policy is asked to act. It learns from the earlier ones too."""
    sees_crowd = False
    """Whether it may ask for the `Operator.crowd`, which is counted only then."""
    treats_alike = False
    """Whether like homes with like charges always take the same step.

    Such a policy may be shown one battery for each home, in place of all that live in it.
    """

    @property
    def acting(self) -> "Policy":
        """This policy or, if it is a wrapper, the policy inside."""
        return self

    @abstractmethod
    def steps(self, known: Known) -> Array:
        """Choose the step that each battery wants, in shares of capacity and before clipping."""

    def learn(self, known: Known, prices: Array) -> Newcomers | None:
        """Take in the price at each bus of the step that has just cleared."""
        return None

    def state(self) -> State:
        """Give every array that changes as the policy runs."""
        return {}


class _Stepped(NamedTuple):
    """The batteries that are stepped, with the bus of each and the sources of what they know."""

    bank: BatteryBank[RunAccounts]
    bus: Array
    sources: Sources


@dataclass
class Batteries:
    """Like batteries, equally many in each home at each bus, and ordered by bus and then home.

    The agents of one home at one bus share a row of the table. They start with different charges,
    but under most policies they soon meet a bound together. From then on, if they draw nothing at
    random, each day steps only one battery for each row, and hands its outcome to the others.

    Attributes
    ----------
    charge
        Each battery's charge. Like the `accounts`, it is up to date at every midnight.
    past_prices
        The prices that agents take for yesterday's on the first day, as [step, bus].
    weight
        How many real batteries each of these stands for.
    is_episode
        Whether the batteries are set to `episode_charge` as the scored steps begin, and are then
        told that what they hold at the end is lost.
    """

    homes: Households
    battery: Battery
    charge: Array
    policy: Policy
    past_prices: Array
    calendar: Calendar = ONE_DAY
    weight: float = 1.0
    operator: Operator | None = None
    stream: Stream = field(default_factory=lambda: Stream(0))
    is_episode: bool = False
    episode_charge: float = 0.0

    def __post_init__(self) -> None:
        homes, hours = self.homes, self.calendar.step_hours
        self.past_prices = self.past_prices.copy()
        table = HomeTable.of(homes, self.battery.record(hours), self.weight, hours)
        self.accounts = RunAccounts(table, homes.per_home, self.calendar.scored.start)
        self._everyone = self._stepped = self._to_step(homes, self.accounts, self.charge)
        self._one_per_row = None
        if self.policy.treats_alike and homes.per_home > 1 and not homes.is_noisy:
            shared = self.accounts.one_for_each_row()
            self._one_per_row = self._to_step(homes.one_per_home(), shared, np.zeros(len(table)))
        self.first_charge, self.restarted = self.charge.copy(), np.zeros(homes.count, bool)
        """Each battery's charge as the scored steps began, and whether it was replaced since."""
        self.regenerated: list[Regenerated] = []
        """It is not in `state`, since only a comparison reads it, and those are never resumed."""

    @property
    def channels(self) -> Array:
        return self.homes.channels

    @property
    def bus(self) -> Array:
        """Each battery's place in `channels`."""
        return self._everyone.bus

    @property
    def capacity_mwh(self) -> float:
        """The capacity of one battery."""
        return self.battery.capacity_kwh / 1000

    @property
    def bank(self) -> BatteryBank[RunAccounts]:
        """The batteries that today steps: all of them, or one for each row."""
        return self._stepped.bank

    def known(self, step: int) -> Known:
        """Gather what the population knows just before `step` clears."""
        (bank, bus, sources), calendar = self._stepped, self.calendar
        charge, bus, past_prices = map(_read_only, (bank.charge, bus, self.past_prices))
        is_told = self.is_episode and step >= self.accounts.first_scored
        seen = self.battery, charge, bus, past_prices, calendar.steps - step if is_told else None
        return Known(step, calendar, *seen, bank.accounts, sources)

    def billed_prices(self, step: int, lmp: Array) -> tuple[Array, Array]:
        """Find the buying and selling prices of a step that has cleared at `lmp`, by bus."""
        return self._everyone.sources.billed_prices(step, lmp)

    def act(self, step: int) -> Array:
        """Move every battery through one step, and return their demand in MW by bus."""
        self._begin(step)
        known, bank = self.known(step), self.bank
        self._known = known
        self._net_kw = known.net_load_kw if self.homes.is_billed_by_home else None
        acts = step >= self.policy.idle_until
        bank.move(self.policy.steps(known) if acts else np.zeros(len(bank.charge)), self._net_kw)
        self._billed_kw = bank.draw_kw
        return bank.demand_mw.reshape(len(self.channels), -1).sum(axis=1)

    def settle(self, step: int, prices: Array) -> None:
        """Bill the step at the LMPs at which it cleared, and let the policy learn them."""
        bank, is_scored = self.bank, step >= self.accounts.first_scored
        self.past_prices[step % len(self.past_prices)] = prices
        bank.accounts.add(step, *self.billed_prices(step, prices), self._net_kw, self._billed_kw)
        if is_scored and self.battery.wear_per_kwh:
            bank.accounts.wear += bank.wear
        if newcomers := self.policy.learn(self._known, prices):
            agents, charge = newcomers
            if is_scored:
                self.regenerated.append(Regenerated(step, agents, charge - self.charge[agents]))
            self.charge[agents], self.restarted[agents] = charge, True
        if (step + 1) % self.calendar.steps_per_day == 0:
            self._hand_back()
        if self.is_episode and step + 1 == self.accounts.first_scored:
            self.charge[:] = self.episode_charge

    def histogram(self, bins: int) -> Array:
        """Find the share of each bus's batteries in each of some even bins of charge."""
        by_bus = self.bank.charge.reshape(len(self.channels), -1)
        return _count(by_bus, bins) / by_bus.shape[1]

    def state(self) -> State:
        """Give every array that changes as the population runs. Checkpoints pin these names."""
        names = "charge", "past_prices", "first_charge", "restarted"
        own = {name: getattr(self, name) for name in names} | self.accounts.state()
        own |= {"wear": self.accounts.wear} if self.battery.wear_per_kwh else {}
        own |= nest("operator", self.operator.state() if self.operator else {})
        return own | nest("policy", self.policy.state())

    def _begin(self, step: int) -> None:
        if step == self.accounts.first_scored:
            self.first_charge[:], self.restarted[:] = self.charge, False
            self.accounts.opening_books[:] = self.accounts.books
        if step % self.calendar.steps_per_day == 0:
            self._share_rows()

    def _to_step(self, homes: Households, accounts: RunAccounts, charge: Array) -> _Stepped:
        bus = np.arange(len(homes.channels)).repeat(homes.agents_per_bus)
        return _Stepped(
            BatteryBank(accounts, charge), bus, Sources(homes, self.operator, self.stream)
        )

    def _share_rows(self) -> None:
        """Step one battery for each row today, if all in that row stand alike."""
        if self._one_per_row is None:
            return
        by_row, bank = self.charge.reshape(len(self.accounts.rows), -1), self._one_per_row.bank
        if np.ptp(by_row, axis=1).max() <= _ALIKE and self.accounts.are_alike_in_rows:
            bank.charge[:], bank.accounts = by_row[:, 0], self.accounts.one_for_each_row()
            self._stepped = self._one_per_row

    def _hand_back(self) -> None:
        """Give every battery the outcome of the one that stood for its row today."""
        if self._stepped is not self._everyone:
            shared, everyone = self.bank, self._everyone.bank
            for own, every in (shared.charge, everyone.charge), (shared.draw_kw, everyone.draw_kw):
                every.reshape(len(own), -1)[:] = own[:, None]
            self.accounts.take_over(shared.accounts)
            self._stepped = self._everyone


def _read_only(array: Array) -> Array:
    window = array.view()
    window.flags.writeable = False
    return window


@kernel
def _count(charge: Array, bins: int) -> Array:
    counts = np.zeros((len(charge), bins), np.int64)
    for bus in range(len(charge)):
        for level in charge[bus]:
            counts[bus, min(int(level * bins), bins - 1)] += 1
    return counts
