"""A record of OpenEI's Utility Rate Database, turned into a tariff's fields.

Records are read as NREL's System Advisor Model reads them. Their prices are in $/kWh.
"""

import json
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_env.errors import InputError, suggest, warn
from prosumer_env.scenarios.fields import blaming
from prosumer_env.scenarios.sources import SeriesSource
from prosumer_env.text import decode

Table = dict[str, object]

_LARGEST = 1e5
"""The largest price or charge that a record may hold. A larger one is taken for a mistake."""
_UNLIMITED = 1e9
_MOST_PERIODS = 48
_WORKDAYS, _WEEKEND = ["mon", "tue", "wed", "thu", "fri"], ["sat", "sun"]
_NETTING = {
    "net metering": "month",
    "net billing": "step",
    "net billing instantaneous": "step",
    "net billing hourly": "hour",
}
_NOT_MODELLED = {
    "demandratchetpercentage": "a ratchet on demand",
    "lookbackpercent": "a ratchet on demand",
    "coincidentratestructure": "a charge at the system's peak",
    "demandreactivepowercharge": "a charge on reactive power",
    "demandreactpwrcharge": "a charge on reactive power",
    "fueladjustmentsmonthly": "a monthly adjustment for fuel",
}
_LIMITS = {"kwh": "above_kwh", "kwh daily": "above_kwh_daily"}
_BILLING_KEYS = (
    *("energyratestructure", "demandratestructure", "flatdemandstructure", "dgrules"),
    *("fixedchargefirstmeter", "fixedmonthlycharge", "fixedchargeunits"),
    *("mincharge", "minmonthlycharge", "annualmincharge", "minchargeunits"),
    *_NOT_MODELLED,
)


class _Tier(NamedTuple):
    """One tier of a period: its buying and selling rates, and where it begins.

    `limit` holds the tariff's field for that beginning. It is empty for the first tier.
    """

    rate: float
    sell: float
    limit: dict[str, float]
    unit: object


def read_record(file: SeriesSource) -> object:
    """Parse a downloaded record's file as JSON."""
    text, _ = decode(file.contents.source.data, file.path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{file} is not valid JSON: {error}. Download the record again, with format=json."
        ) from None


def is_record(table: Mapping[str, object]) -> bool:
    """Check whether a table is a URDB record, and not a tariff's own fields."""
    return any(key in table for key in ("items", "label", *_BILLING_KEYS))


def fields_of(downloaded: object, name: str, written: Table | None = None) -> Table:
    """Convert a URDB record to a table of `TariffFields`, in which `written` fields prevail.

    Net metering with no selling price credits a month's surplus at its period's first buying
    price, and that credit lapses. A `netting` or a `sell` that is written turns this off.

    A fault raises `InputError`, whose message gives `name` and the record's key.
    """
    with blaming(name):
        record = _unwrapped(downloaded)
        for key, meaning in _NOT_MODELLED.items():
            if not _is_all_zero(record.get(key)):
                raise InputError(
                    f"{key} is {meaning}, which is not modelled. To bill without it, remove it."
                )
        netting = _netting(record)
        fields = _energy(record, may_credit=netting == "month" and not written) | _sums(record)
        fields |= {"netting": netting, **(written or {})}
        fields["demand"] = [*_flat_demand(record), *_timed_demand(record)]
        if minutes := _number(record, "demandwindow", least=0):
            fields["demand_minutes"] = minutes
    for key in record.keys() - _BILLING_KEYS:
        for meant in get_close_matches(key, _BILLING_KEYS, n=1, cutoff=0.9):
            warn(
                f"{name}: {key!r} is no key of a URDB record, and is left out. If it means "
                f"'{meant}', correct it."
            )
    return fields


def _unwrapped(downloaded: object) -> Table:
    record = downloaded.get("items", downloaded) if isinstance(downloaded, dict) else downloaded
    if isinstance(record, list):
        if len(record) != 1:
            raise InputError(
                f"items holds {len(record):,} records, and a tariff is one. Download one by its "
                "label, with getpage."
            )
        record = record[0]
    if not isinstance(record, dict):
        raise InputError(f"items should hold a record, not {_shown(record)}.")
    return {str(key).lower(): value for key, value in record.items() if value is not None}


def _energy(record: Table, *, may_credit: bool) -> Table:
    if "energyratestructure" not in record:
        raise InputError(
            "energyratestructure is missing, so energy has no price. Download the record from "
            "OpenEI's API with detail=full."
        )
    periods = _structure(record, "energyratestructure")
    schedule = _schedule(record, "energy", len(periods))
    sides: dict[str, list[Table]] = {"buy": [], "sell": []}
    lapses = may_credit and not any(tier.sell for n in np.unique(schedule) for tier in periods[n])
    for index in np.unique(schedule):
        tiers, times = periods[index], _times(schedule == index)
        sells = [tiers[0].rate if lapses else tier.sell for tier in tiers]
        for side, prices in ("buy", [tier.rate for tier in tiers]), ("sell", sells):
            later = [{"price": 1000 * p} | t.limit for p, t in zip(prices, tiers, strict=True)][1:]
            tiered: Table = {"tiers": later} if len(set(prices)) > 1 else {}
            sides[side].append({"price": 1000 * prices[0], **times, **tiered})
    return {"credit_lapses": lapses, **{side: {"price": own} for side, own in sides.items()}}


def _flat_demand(record: Table) -> Iterator[Table]:
    if periods := _demand_structure(record, "flatdemandstructure", "flatdemandunit"):
        months = _indices(record, "flatdemandmonths", (12,), len(periods))
        yield from _charges(periods, np.broadcast_to(months[:, None, None], (12, 2, DAY_HOURS)))


def _timed_demand(record: Table) -> Iterator[Table]:
    if periods := _demand_structure(record, "demandratestructure", "demandrateunit"):
        yield from _charges(periods, _schedule(record, "demand", len(periods)))


def _demand_structure(record: Table, key: str, unit_key: str) -> list[list[_Tier]]:
    """Return the tiers of each period of a demand charge, or nothing if every rate is 0."""
    periods = _structure(record, key) if record.get(key, []) != [] else []
    if not any(tier.rate for tiers in periods for tier in tiers):
        return []
    own = {each: record[each] for each in (unit_key, f"{unit_key}s") if each in record}
    units = own or {"demandunits": record.get("demandunits", "kW")}
    for index, tiers in enumerate(periods):
        units |= {f"{key}[{index}][{n}].unit": tier.unit or "kW" for n, tier in enumerate(tiers)}
    for where, unit in units.items():
        if _word(unit) != "kw":
            raise InputError(f"{where} is {_shown(unit)}, and only charges per kW are modelled.")
    return periods


def _charges(periods: list[list[_Tier]], schedule: Array) -> Iterator[Table]:
    for index in np.unique(schedule):
        first, *later = periods[index]
        tiered: Table = {"tiers": [{"per_kw": t.rate} | t.limit for t in later]} if later else {}
        if any(tier.rate for tier in periods[index]):
            yield {"per_kw": first.rate, **_times(schedule == index), **tiered}


def _sums(record: Table) -> Table:
    """Return the fields of the fixed charge and the minimums.

    One of URDB's old keys counts, unless a new one says the same thing.
    """
    sums = {
        "monthly_charge": _number(record, "fixedmonthlycharge"),
        "monthly_minimum": _number(record, "minmonthlycharge", least=0),
        "yearly_minimum": _number(record, "annualmincharge", least=0),
    }
    if charge := _number(record, "fixedchargefirstmeter"):
        span = _span(record, "fixedchargeunits")
        sums["monthly_charge"] = {"daily": 0.0, "monthly": charge, "yearly": charge / 12}[span]
        sums["daily_charge"] = charge if span == "daily" else 0.0
    if minimum := _number(record, "mincharge", least=0):
        span = _span(record, "minchargeunits")
        sums |= {"monthly_minimum": 0.0} if span == "daily" else {}
        sums[f"{span}_minimum"] = minimum
    return dict(sums)


def _span(record: Table, key: str) -> str:
    spans = {"$/day": "daily", "$/month": "monthly", "$/year": "yearly"}
    if (unit := _word(record.get(key, "$/month"))) not in spans:
        raise InputError(f"{key} is {_shown(record[key])}. {suggest(unit, spans)}")
    return spans[unit]


def _netting(record: Table) -> str:
    if (rule := _word(record.get("dgrules", "")) or "net metering") not in _NETTING:
        raise InputError(
            f"dgrules is {_shown(record['dgrules'])}, and only net metering and net billing are "
            "modelled. To bill it as one of those, remove the key and set netting."
        )
    return _NETTING[rule]


def _structure(record: Table, key: str) -> list[list[_Tier]]:
    periods = _listed(record[key], key, "periods")
    return [list(_tiers(period, f"{key}[{index}]")) for index, period in enumerate(periods)]


def _tiers(period: object, key: str) -> Iterator[_Tier]:
    """Yield a period's tiers. The last tier's price holds beyond its own `max` too."""
    tiers, is_energy = _listed(period, key, "tiers"), key.startswith("energy")
    limit: dict[str, float] = {}
    reached = np.zeros(2)
    for index, tier in enumerate(tiers):
        is_last = index == len(tiers) - 1
        with blaming(f"{key}[{index}]"):
            yield _tier(tier, limit, is_energy=is_energy, is_last=is_last)
            assert isinstance(tier, dict)
            most = _number(tier, "max", least=0, most=np.inf)
            if is_last or most >= _UNLIMITED:
                return
            if (unit := _word(tier.get("unit") or "kWh")) not in _LIMITS and is_energy:
                raise InputError(
                    f"unit is {_shown(tier['unit'])}, and only limits in kWh and in kWh daily "
                    "are modelled."
                )
            limit = {_LIMITS[unit] if is_energy else "above_kw": most}
            before, reached = reached, most * np.array([28, 31] if "daily" in unit else [1, 1])
            if (reached <= before + 1e-9).any():
                raise InputError("max should be there, and above that of any tier before it.")


def _tier(tier: object, limit: dict[str, float], *, is_energy: bool, is_last: bool) -> _Tier:
    known = "rate", "adj", "sell", "max", "unit"
    if not isinstance(tier, dict):
        raise InputError(f'{_shown(tier)} should be a tier, as in {{"rate": 0.1}}.')
    for key in tier.keys() - known:
        raise InputError(f"unknown key {_shown(key)}. {suggest(str(key), known)}")
    if is_energy and is_last and tier.get("rate") is None:  # A free first block may have none.
        raise InputError("rate is missing. Add it, in $/kWh.")
    rate = _number(tier, "rate") + _number(tier, "adj")
    if rate < 0 and not is_energy:
        raise InputError(
            "rate and adj come to less than 0, and a credit on a peak is not modelled."
        )
    return _Tier(rate, _number(tier, "sell"), limit, tier.get("unit"))


def _schedule(record: Table, part: str, periods: int) -> Array:
    """Return the period that holds in each hour, as [month, weekday or weekend, hour]."""
    keys = f"{part}weekdayschedule", f"{part}weekendschedule"
    return np.stack([_indices(record, key, (12, DAY_HOURS), periods) for key in keys], axis=1)


def _indices(record: Table, key: str, shape: tuple[int, ...], periods: int) -> Array:
    wanted = "12 months" + (f" of {DAY_HOURS} hours" if len(shape) > 1 else "")
    if key not in record:
        raise InputError(f"{key} is missing. It should give the period of {wanted}.")
    cells = [record[key]]
    for size in shape:
        if not all(isinstance(row, list) and len(row) == size for row in cells):
            raise InputError(f"{key} should give the period of {wanted}.")
        cells = [cell for row in cells if isinstance(row, list) for cell in row]
    for cell in cells:
        if isinstance(cell, bool) or cell not in range(periods):
            raise InputError(
                f"{key} names the period {_shown(cell)}, and those of its structure are 0 to "
                f"{periods - 1}."
            )
    return np.array(cells, int).reshape(shape)


def _times(holds: Array) -> Table:
    """Return the fields of `Times`, for a mask of [month, weekday or weekend, hour]."""
    found: list[Table] = []
    for days in np.unique(holds, axis=0):
        months = np.flatnonzero((holds == days).all(axis=(1, 2))) + 1
        kinds = [None] if (days[0] == days[1]).all() else [_WORKDAYS, _WEEKEND]
        for weekdays, hours in zip(kinds, days, strict=False):
            when = {
                "months": months.tolist() if len(months) < 12 else None,
                "weekdays": weekdays,
                "hours": None if hours.all() else np.flatnonzero(hours).tolist(),
            }
            found += [{k: v for k, v in when.items() if v is not None}] if hours.any() else []
    return found[0] | ({"also": found[1:]} if found[1:] else {})


def _listed(value: object, key: str, what: str) -> list[object]:
    if not isinstance(value, list) or not 0 < len(value) <= _MOST_PERIODS:
        raise InputError(
            f"{key} should be a list of 1 to {_MOST_PERIODS} {what}, not {_shown(value)}."
        )
    return value


def _number(table: Table, key: str, least: float = -_LARGEST, most: float = _LARGEST) -> float:
    """Return the number under `key`, checked to be in range, or 0 if it is absent."""
    value = 0.0 if table.get(key) is None else table[key]
    if isinstance(value, bool) or not isinstance(value, int | float) or not least <= value <= most:
        span = f"from {least:,g}" + (f" to {most:,g}" if most < np.inf else "")
        raise InputError(f"{key} is {_shown(value)}, and should be a number {span}.")
    return float(min(value, _UNLIMITED))


def _is_all_zero(value: object) -> bool:
    """Check whether a nested value charges nothing. A tier's limit and its unit do not count."""
    waiting = [value]
    while waiting:
        item = waiting.pop()
        if isinstance(item, dict):
            waiting += [each for key, each in item.items() if key not in ("max", "unit")]
        elif isinstance(item, list):
            waiting += item
        elif item:
            return False
    return True


def _word(value: object) -> str:
    return " ".join(str(value).lower().split())


def _shown(value: object) -> str:
    text = "a list" if isinstance(value, list) and value else repr(value)
    return text if len(text) <= 40 else f"{text[:37]}…"
