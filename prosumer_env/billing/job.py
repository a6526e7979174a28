"""Read a meter's file and a tariff, and compute the bill for each month."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from pydantic import ValidationError

from prosumer_agents.contracts import Array
from prosumer_agents.homes.ledger import PARTS, STATEMENT, statements
from prosumer_agents.homes.meter import Rate, Tariff
from prosumer_env.billing.meters import StampedFile
from prosumer_env.errors import InputError, warn
from prosumer_env.scenarios.fields import Section, blaming, path_of
from prosumer_env.scenarios.files import PowerFile, SeriesFile
from prosumer_env.scenarios.loading import MOST_BYTES, explain, parse_toml
from prosumer_env.scenarios.sources import is_in_memory
from prosumer_env.tariffs import pricing
from prosumer_env.tariffs.fields import RecordFields, TariffFields
from prosumer_env.tariffs.times import DAY_MINUTES
from prosumer_env.tariffs.urdb import fields_of, is_record
from prosumer_env.text import read_text

if TYPE_CHECKING:
    import pandas as pd

TariffLike = str | os.PathLike[str] | Mapping[str, object]
_Section = TypeVar("_Section", bound=Section)


def bill(net_kw: "pd.Series[float] | TariffLike", tariff: TariffLike) -> "pd.DataFrame":
    """Compute a meter's bill for each month, in the tariff's money.

    It works at the readings' own step, so it sees a quarter-hour's peak. A month that is covered in
    part bears that part of its demand charges, fixed charge, minimum and tier limits.

    Parameters
    ----------
    net_kw
        Load less solar, in kW: a `pandas.Series` with a time index, a file, or a file with its
        options, as in `{"file": "meter.csv", "unit": "Wh"}`. Stamps with no zone are read as the
        local clock.
    tariff
        A URDB record's file, a TOML file of one tariff's fields, or those fields.

    Returns
    -------
    pandas.DataFrame
        `energy`, `demand`, `fixed` and their `total`, by month. What tops a bill up to a minimum
        counts as fixed.

    Raises
    ------
    InputError
        If the readings or the tariff are at fault, or if the tariff needs a grid's prices.

    Examples
    --------
    >>> import pandas as pd
    >>> from prosumer_env import bill
    >>> net_kw = pd.Series(1.0, pd.date_range("2025-04-01", "2025-05-31 23:00", freq="h"))
    >>> net_kw["2025-04-10 18:00"] = 3.0
    >>> tariff = {"buy": {"price": 100}, "demand": [{"per_kw": 5}], "monthly_charge": 10}
    >>> bill(net_kw, tariff).round(2)  # doctest: +NORMALIZE_WHITESPACE
             energy  demand  fixed  total
    month
    2025-04    72.2    15.0   10.0   97.2
    2025-05    74.4     5.0   10.0   89.4
    """
    meter = read_meter(net_kw)
    return Billing(meter, read_tariff(tariff)).table(meter.file.series.values)[[*PARTS, "total"]]


class Billing:
    """A tariff's prices and monthly charges, worked out for each step of a meter's file.

    `buy` and `sell` are the billed prices per MWh, as [step]. `netted_with` numbers each step's
    hour if shorter steps are netted by the hour, and is otherwise None. `read_as` holds notes for
    the user on how the file and the tariff were interpreted. A tariff that follows a grid's prices
    raises `InputError`.
    """

    def __init__(self, meter: StampedFile, fields: TariffFields) -> None:
        meter.file.require_unit("power")
        self._clock = clock = meter.clock(local=fields.is_local)
        for side, rate in fields.sides.items():
            if rate.follows_market:
                raise InputError(
                    f"{side}.{'lmp' if rate.lmp else 'day_ahead'} needs a grid's prices, and a "
                    'bill has no grid. Give the prices as a file, as in price = { file = "…" }.'
                )
        for key, file in fields.files(""):
            with blaming(key):
                file.require_unit("price")
        if meter.is_in_utc and pricing.reads_hours(fields):
            warn(
                f"{meter.file.file.name} is stamped in UTC, so the tariff's hours are read in UTC. "
                "Give the home's zone, with --timezone or the option timezone."
            )

        def rate_of(prices: Array | SeriesFile) -> Rate:
            if isinstance(prices, SeriesFile):
                return Rate(fixed=meter.align(prices))
            return Rate(fixed=pricing.covering(prices, clock))

        steps = np.arange(len(clock.billed))
        rates = pricing.rates_of(fields, "", rate_of, len(steps))
        monthly = pricing.monthly_of(fields, "", clock)
        pricing.warn_of_two_years(monthly, "")
        if meter.file.series.values.min() < 0:
            fields.warn_of_unpaid_exports("")
        self.netted_with = None
        if fields.spelled_out.netting == "hour" and clock.step_minutes < 60:
            # The hour that repeats when summer time ends is two hours.
            self.netted_with = np.cumsum(
                np.r_[0, clock.billed[1:].astype(int) % 60 < clock.step_minutes]
            )
        self.tariff = Tariff(*rates, fields.spelled_out.daily_charge, monthly)
        self.buy, self.sell = self.tariff.billed_prices(steps, np.zeros(len(steps)))
        if meter.utc is None:
            hours = "read on the stamps as they stand"
        else:
            hours = "on the local clock" if fields.is_local else "in standard time all year"
        self.read_as = dict(meter.file.series.notes)
        self.read_as.setdefault("unit", "kW")
        self.read_as["tariff's hours"] = hours
        self.read_as["netting"] = f"by the {fields.spelled_out.netting or 'step'}"

    @property
    def hours_of_day(self) -> Array:
        """The time of day at which each step starts, in hours on the tariff's clock, as [step]."""
        return np.asarray(self._clock.shown.astype(int) % DAY_MINUTES / 60)

    def table(self, read_kw: Array) -> "pd.DataFrame":
        """Bill the net import `read_kw`, in kW as [step], and return a row for each month.

        The columns are those of `STATEMENT`, the `total`, and the `days` that the readings cover.
        """
        import pandas as pd

        hour = self.netted_with
        netted_kw = None if hour is None else (np.bincount(hour, read_kw) / np.bincount(hour))[hour]
        (found,) = statements(
            self.tariff.terms, self.buy, self.sell, read_kw[None], None, netted_kw
        )
        months = pd.PeriodIndex(np.unique(self._clock.months).astype(str), freq="M", name="month")
        table = pd.DataFrame(found[:, : len(STATEMENT)], months, list(STATEMENT))
        table.insert(len(PARTS), "total", table[list(PARTS)].sum(axis=1))
        return table.assign(days=np.bincount(self.tariff.terms.month, self._clock.days).round(2))


def read_tariff(tariff: TariffLike) -> TariffFields:
    """Read and check a tariff, given as a URDB record or as its fields, in a file or a dict."""
    if isinstance(tariff, Mapping):
        if is_record(tariff):
            table = fields_of(dict(tariff), "tariff") | {"clock": "local"}
            return _checked(RecordFields, table, "tariff")
        return _checked(TariffFields, dict(tariff), "tariff")
    if not isinstance(tariff, str | os.PathLike):
        raise InputError(f"{str(tariff)[:60]!r} is no tariff. Give a file, or a dict of fields.")
    path = path_of(tariff)
    text = "{" if path.suffix.lower() == ".json" else read_text(path, max_bytes=MOST_BYTES)
    if text.lstrip().startswith("{"):
        return _checked(TariffFields, {"urdb": path}, str(path))
    table = parse_toml(str(path), text)
    if isinstance(named := table.get("tariffs"), dict):
        raise InputError(
            f"{path} names its tariffs ({', '.join(named)}), as a scenario does. Put the fields of "
            "one in a file of their own, with no [tariffs.NAME] above them."
        )
    return _checked(TariffFields, table, str(path), path.parent)


def read_meter(net_kw: object) -> StampedFile:
    """Read the `net_kw` argument of `bill`, with the time zone of its options or its index."""
    table = dict(net_kw) if isinstance(net_kw, Mapping) else {"file": net_kw}
    if not (is_in_memory(data := table.get("file")) or isinstance(data, str | os.PathLike)):
        raise InputError(
            "net_kw should be a pandas.Series with a time index, a file, or a dict with a file."
        )
    file = _checked(PowerFile, table, "net_kw")
    zone = getattr(getattr(data, "index", None), "tz", None)
    named = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return StampedFile(file, file.timezone or (None if named == "UTC" else named))


def _checked(
    kind: type[_Section], table: dict[str, object], label: str, folder: Path = Path()
) -> _Section:
    """Validate `table` as a `kind` of section, or raise an `InputError` that names `label`."""
    with blaming(label):
        try:
            return kind.model_validate(table, context={"folders": [folder]})
        except ValidationError as error:
            raise InputError(explain(error, table)) from None
