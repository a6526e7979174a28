"""The rules by which a month of a meter's readings becomes money.

A meter's *book* is one row of numbers that holds its month so far. `post` enters a reading in it,
and returns the rise in the bill, so that a run's rewards add up to its bill. The rules are those by
which NREL's System Advisor Model bills the records of the Utility Rate Database.

Energy is in kWh, its prices in $/MWh, and money in dollars.
"""

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_agents.homes.meter import cost
from prosumer_agents.homes.monthly import BUYING, SELLING, Terms
from prosumer_agents.kernels import inner, lean_kernel

PARTS = ("energy", "demand", "fixed")
"""The parts that add up to a bill. What tops it up to a minimum counts as fixed."""
STATEMENT = (*PARTS, "import_kwh", "export_kwh", "peak_kw")
"""A book's first columns, which hold the month so far and are final after its last step."""
ENERGY, DEMAND, FIXED, IMPORTED, EXPORTED, HIGHEST = range(len(STATEMENT))
BEYOND_HOURLY = len(STATEMENT)
"""The column of what the month has cost beyond the `cost` of each of its steps."""
_EARNED, _CREDIT, _YEAR_SHORTFALL, PEAKS = range(BEYOND_HOURLY + 1, BEYOND_HOURLY + 5)
"""From `PEAKS` on stand each demand charge's peak so far, and then each period's net import."""
_KWH = 1e-3


def book_columns(terms: Terms) -> int:
    """Count the columns that a book needs. A book of zeros is one at the start of a month."""
    return int(PEAKS + len(terms.floor_kw) + terms.prices.shape[1])


def peaks_kw(terms: Terms, books: Array) -> Array:
    """Find what each demand charge is so far levied on, as [meter, charge]: its peak or floor."""
    return np.maximum(books[:, PEAKS : PEAKS + len(terms.floor_kw)], terms.floor_kw)


def totals_kwh(terms: Terms, book: Array) -> tuple[Array, Array]:
    """Give one book's imports and exports so far, and each netted period's net import."""
    nets_kwh = book[PEAKS + len(terms.floor_kw) : book_columns(terms)]
    return book[[IMPORTED, EXPORTED]], nets_kwh


def peak_at(terms: Terms, books: Array, steps: int | Array) -> Array:
    """Find the import in kW up to which a step adds no demand charge, for each meter.

    In a step that no charge counts, it is the highest of the peaks. A step beyond the last, which
    an episode's final observation is of, counts as the last.
    """
    peaks, counts = peaks_kw(terms, books), terms.counts[np.minimum(steps, len(terms.month) - 1)]
    return np.where(counts, peaks, peaks.max(axis=1, keepdims=True)).min(axis=1)


def statements(
    terms: Terms,
    buy: Array,
    sell: Array,
    read_kw: Array,
    opening: Array | None = None,
    netted_kw: Array | None = None,
) -> Array:
    """Bill whole series of readings at once, and return each month's statement.

    Parameters
    ----------
    buy, sell, read_kw
        Prices in $/MWh and readings in kW, which broadcast to [meter, step]. They are of the last
        steps of `terms`, or of all.
    opening
        The meters' books before the first of those steps. The default is empty books.
    netted_kw
        The readings on which energy is billed, if they are means over more than one step.

    Returns
    -------
    Array
        As [meter, month, column]. The columns are `STATEMENT`, and then `BEYOND_HOURLY`.
    """
    series = np.broadcast_arrays(buy, sell, read_kw if netted_kw is None else netted_kw, read_kw)
    books = np.zeros((len(read_kw), book_columns(terms))) if opening is None else opening.copy()
    found = np.zeros((len(read_kw), len(terms.minimum), BEYOND_HOURLY + 1))
    _post_series(terms, books, np.array(series, float, order="C"), found)
    return found


@inner
def post(
    terms: Terms, book: Array, step: int, buy: float, sell: float, kw: float, peak_kw: float
) -> float:
    """Enter a step's mean import in kW, and return by how many dollars the bill rose.

    Energy is billed on `kw` and demand on `peak_kw`, which differ only if several steps are netted.
    A rise in a peak is charged as it happens, and credit counts as it is earned. A top-up to a
    minimum comes with the month's last step.
    """
    month, kwh, floors = terms.month[step], kw * terms.step_hours, 0.0
    if step == 0 or terms.month[step - 1] != month:
        book[:_CREDIT] = 0.0
        for charge in range(len(terms.floor_kw)):
            floors += demand_cost(terms, month, charge, 0.0)
    hourly = _KWH * cost(buy, sell, kwh)
    if terms.nets:
        energy = _net(terms, book, month, terms.period[step], kwh)
    else:
        energy = hourly + _climb(terms, book, month, terms.period[step], kwh)
        book[ENERGY] += energy
    demand = floors + _raise_peaks(terms, book, step, peak_kw)
    book[DEMAND] += demand
    book[FIXED] += terms.fixed[step]
    book[IMPORTED if kwh > 0 else EXPORTED] += abs(kwh)
    book[HIGHEST] = max(book[HIGHEST], peak_kw)
    rise = energy + demand + terms.fixed[step]
    if ends_month(terms, step):
        rise += _close(terms, book, month)
    book[BEYOND_HOURLY] += rise - hourly
    return rise


@inner
def ends_month(terms: Terms, step: int) -> bool:
    return bool(step + 1 == len(terms.month) or terms.month[step + 1] != terms.month[step])


@inner
def demand_cost(terms: Terms, month: int, charge: int, peak_kw: float) -> float:
    total, levied_kw = 0.0, max(peak_kw, terms.floor_kw[charge])
    for tier in range(terms.above_kw.shape[1]):
        beyond_kw = max(levied_kw - terms.above_kw[charge, tier], 0.0)
        total += terms.demand_rise[month, charge, tier] * beyond_kw
    return total


@inner
def _raise_peaks(terms: Terms, book: Array, step: int, kw: float) -> float:
    rise, month = 0.0, terms.month[step]
    for charge in range(len(terms.floor_kw)):
        before = book[PEAKS + charge]
        if terms.counts[step, charge] and kw > before:
            rise += demand_cost(terms, month, charge, kw) - demand_cost(
                terms, month, charge, before
            )
            book[PEAKS + charge] = kw
    return rise


@inner
def _surcharge(terms: Terms, month: int, side: int, period: int, total_kwh: float) -> float:
    """Find the dollars that a period's tiers add to the price of a month's whole total."""
    added = 0.0
    for tier in range(terms.rise.shape[2]):
        beyond_kwh = max(total_kwh - terms.above_kwh[month, side, period, tier], 0.0)
        added += terms.rise[side, period, tier] * beyond_kwh
    return _KWH * added


@inner
def _climb(terms: Terms, book: Array, month: int, period: int, kwh: float) -> float:
    """Price a step's move through the tiers. Imports and exports each have a running total."""
    side, before = (BUYING, book[IMPORTED]) if kwh > 0 else (SELLING, book[EXPORTED])
    added = _surcharge(terms, month, side, period, before + abs(kwh))
    added -= _surcharge(terms, month, side, period, before)
    return added if kwh > 0 else -added


@inner
def _net(terms: Terms, book: Array, month: int, period: int, kwh: float) -> float:
    nets, before = book[PEAKS + len(terms.floor_kw) :], book[ENERGY] - book[_EARNED]
    nets[period] += kwh
    book[ENERGY] = _netted(terms, nets, month, BUYING)
    is_lost = terms.lapses and terms.ends_year[month]  # No later month could use it.
    book[_EARNED] = 0.0 if is_lost else _netted(terms, nets, month, SELLING)
    return float(book[ENERGY] - book[_EARNED] - before)


@inner
def _netted(terms: Terms, nets: Array, month: int, side: int) -> float:
    """Price the periods that are net on one side. They share their total's tiers in proportion."""
    sign, total_kwh, money = 1.0 if side == BUYING else -1.0, 0.0, 0.0
    for net in nets:
        total_kwh += max(sign * net, 0.0)
    for period, net in enumerate(nets):
        if sign * net > 0:
            tiers = _surcharge(terms, month, side, period, total_kwh) / total_kwh
            money += sign * net * (_KWH * terms.prices[side, period] + tiers)
    return money


@inner
def _close(terms: Terms, book: Array, month: int) -> float:
    """Settle the credit, and return what of it lapses plus what tops up to the minimums."""
    used = min(book[_CREDIT], max(book[ENERGY], 0.0))
    book[ENERGY] -= used
    book[_CREDIT] += book[_EARNED] - used
    lapsed = book[_CREDIT] if terms.ends_year[month] and terms.lapses else 0.0
    if terms.ends_year[month]:
        book[ENERGY] -= book[_CREDIT] - lapsed
        book[_CREDIT] = 0.0
    bill = book[ENERGY] + book[DEMAND] + book[FIXED]
    top_up = max(terms.minimum[month] - max(bill, 0.0), 0.0)
    if terms.yearly_minimum[month]:
        book[_YEAR_SHORTFALL] += terms.yearly_minimum[month] - max(bill + top_up, 0.0)
    if terms.ends_year[month]:
        top_up += max(book[_YEAR_SHORTFALL], 0.0)
        book[_YEAR_SHORTFALL] = 0.0
    book[FIXED] += top_up
    book[PEAKS:] = 0.0
    return float(lapsed + top_up)


@lean_kernel
def _post_series(terms: Terms, books: Array, series: Array, found: Array) -> None:
    """Post `series`, which holds the last four arguments of `post` as [argument, meter, step]."""
    for meter, book in enumerate(books):
        for place, step in enumerate(range(len(terms.month) - series.shape[2], len(terms.month))):
            buy, sell, kw, peak_kw = series[:, meter, place]
            post(terms, book, step, buy, sell, kw, peak_kw)
            for column in range(found.shape[2] if ends_month(terms, step) else 0):
                found[meter, terms.month[step], column] = book[column]
