"""What a home's plan must heed beyond each hour's prices, restated so that it is convex.

A falling demand charge is planned at its mean price up to the peak with no battery. Minimums are
left out. Readings are shares of capacity, and prices are $/MWh.
"""

from typing import NamedTuple

import numpy as np

from prosumer_agents.battery.behind_meter import Outlook
from prosumer_agents.contracts import Array
from prosumer_agents.homes.ledger import peaks_kw, totals_kwh
from prosumer_agents.homes.meter import NO_TOP, reading
from prosumer_agents.homes.monthly import SELLING, Terms


class MeterRules(NamedTuple):
    """A home's monthly tariff and import limit, and the month so far if a plan starts in one."""

    terms: Terms | None
    """The tariff's monthly parts over exactly the hours that are planned, if they matter."""
    capacity_kwh: float
    top: float = NO_TOP
    """The highest reading to which the battery may charge, in shares of capacity."""
    book: Array | None = None
    """The meter's book as the plan begins, if that is after its first month began."""
    share: float = 1.0
    """The share of that month that is planned. The plan bears its own hours' prices, and this
    share of all else that the month costs."""


class MonthlyCosts:
    """The monthly parts of one home's bill, in the planners' units.

    Attributes
    ----------
    idle
        What the meter reads with no battery, as [step].
    weight
        The share of its tiers and its netting that each month's plan bears, as [month].
    rises, above
        The tiers of the demand charges: prices as [month, charge, tier], and where they begin.
    idle_peaks, lowest
        Each charge's peak with no battery, and the peak below which it saves nothing more, as
        [month, charge].
    limits
        Where the tiers of energy begin, as [month, side, period, tier].
    prices
        The prices of netted energy before any tier, as [month, side, period].
    sides, nets
        What was imported and exported before the plan began, as [month, side], and each period's
        net import then, as [month, period].
    """

    def __init__(self, terms: Terms, rules: MeterRules, outlook: Outlook) -> None:
        self.idle, self.capacity_kwh = reading(outlook.net[:, 0], outlook.floor), rules.capacity_kwh
        self.kw = rules.capacity_kwh / terms.step_hours
        """The import in kW when the meter reads 1."""
        months = len(terms.minimum)
        firsts = np.searchsorted(terms.month, np.arange(months))
        self.idle_peaks = np.maximum.reduceat(self.idle[:, None] * terms.counts, firsts).clip(0)
        self.terms = terms = _with_convex_demand(terms, self.kw * self.idle_peaks)
        self.rises = terms.demand_rise * 1000 / terms.step_hours
        self.above = terms.above_kw / self.kw
        self.lowest = np.tile(terms.floor_kw / self.kw, (months, 1))
        self.weight = np.r_[rules.share, np.ones(months - 1)]
        self.limits = terms.above_kwh / self.capacity_kwh / self.weight.reshape(-1, 1, 1, 1)
        self.prices = np.tile(terms.prices, (months, 1, 1))
        self.prices[terms.ends_year & terms.lapses, SELLING] = 0.0
        self.sides, self.nets = np.zeros((months, 2)), np.zeros((months, terms.rise.shape[1]))
        if rules.book is not None:
            self.lowest[0] = peaks_kw(terms, rules.book[None])[0] / self.kw
            self.sides[0], nets = (kwh / self.capacity_kwh for kwh in totals_kwh(terms, rules.book))
            self.nets[0, : len(nets)] = nets
        self.cell = np.ravel_multi_index((terms.month, terms.period), self.nets.shape)
        """Each step's month and period, as one number."""

    @property
    def has_totals(self) -> bool:
        """Whether the price of energy depends on the month's totals."""
        return bool(self.terms.nets or self.terms.rise.any())

    def sums(self, by_step: Array) -> Array:
        """Add up a series by month and period, as [month, period]."""
        return np.bincount(self.cell, by_step, self.nets.size).reshape(self.nets.shape)

    def totals(self, read: Array) -> tuple[Array, Array]:
        """Find each period's net import, and by how much each side's total passes each tier."""
        nets = self.nets + self.sums(read)
        if self.terms.nets:
            sides = np.array([nets, -nets]).clip(0).sum(axis=2).T
        else:
            sides = self.sides + np.c_[*(self.sums(x.clip(0)).sum(axis=1) for x in (read, -read))]
        return nets, sides[..., None, None] - self.limits


def _with_convex_demand(terms: Terms, peaks_kw: Array) -> Terms:
    """Replace a demand charge whose price falls below the idle peak by its mean up to that peak."""
    rise, beyond_kw = terms.demand_rise, (peaks_kw[..., None] - terms.above_kw).clip(0)
    chord = np.zeros_like(rise)
    chord[..., 0] = (rise * beyond_kw).sum(axis=2) / np.maximum(peaks_kw, 1e-9)
    falls = (rise * beyond_kw < 0).any(axis=2, keepdims=True)
    return terms._replace(demand_rise=np.where(falls, chord, rise.clip(0)))
