"""The fields of a tariff."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from prosumer_agents.calendar import DAY_HOURS
from prosumer_env.errors import warn
from prosumer_env.scenarios.fields import Number, Positive, Section, Size
from prosumer_env.scenarios.files import PriceFile
from prosumer_env.scenarios.sources import SeriesInput
from prosumer_env.tariffs.rates import RateFields, Schedule
from prosumer_env.tariffs.times import Times
from prosumer_env.tariffs.urdb import fields_of, read_record

WHOLESALE_NAME = "wholesale"
_BESIDE_A_RECORD = ("urdb", "netting", "sell", "clock")


class DemandTier(Section):
    """The charge on the part of a peak that is above a limit."""

    per_kw: Size = Field(description="$ a month")
    above_kw: Positive = Field(description="The limit")


def _in_order(tiers: list[DemandTier]) -> list[DemandTier]:
    if any(a.above_kw >= b.above_kw for a, b in pairwise(tiers)):
        raise ValueError("each tier's above_kw must be above the one before.")
    return tiers


class DemandFields(Times):
    """A charge of `per_kw` × max(peak, `floor_kw`), on the month's highest import in some hours."""

    per_kw: Size = Field(description="$ a month")
    floor_kw: Size = Field(0.0, description="The least peak that is charged for")
    tiers: Annotated[list[DemandTier], AfterValidator(_in_order)] | None = Field(
        None, description="Other charges, for the higher parts of the peak"
    )

    def rises(self) -> Iterator[tuple[float, float]]:
        """Yield each tier's increase in the charge per kW, and the peak in kW where it begins."""
        yield self.per_kw, 0.0
        before = self.per_kw
        for tier in self.tiers or ():
            yield tier.per_kw - before, tier.above_kw
            before = tier.per_kw


class TariffFields(Section):
    """A retail tariff: what a home pays to import, and what it is paid to export."""

    buy: RateFields | None = Field(None, description="The price of imports. Give this or `urdb`")
    sell: Annotated[
        Annotated[Literal["buy"], Tag("<buy>")] | Annotated[RateFields, Tag("<rate>")],
        Discriminator(lambda value: "<buy>" if isinstance(value, str) else "<rate>"),
    ] = Field(default_factory=RateFields, description='The price of exports, or `"buy"`')
    daily_charge: Number = Field(0.0, description="$ for each home and day")
    monthly_charge: Number = Field(0.0, description="$ for each home and month")
    demand: list[DemandFields] = Field([], max_length=100, description="Charges on peaks")
    demand_minutes: Positive | None = Field(
        None, description="The interval over which the utility measures a peak, if it is known"
    )
    monthly_minimum: Size = Field(0.0, description="The least that a month costs, in $")
    daily_minimum: Size = Field(0.0, description="Adds to that, for each of the month's days")
    yearly_minimum: Size = Field(0.0, description="The least that a calendar year costs, in $")
    netting: Literal["step", "hour", "month"] | None = Field(
        None,
        description="Over what time exports offset imports; else `step`, or as a URDB record says",
    )
    credit_lapses: bool = Field(
        False, description="Whether the credit of monthly netting is lost in December, or paid out"
    )
    clock: Literal["standard", "local"] | None = Field(
        None,
        description="`local` follows the summer time of `timezone`; else `standard`, but `local` "
        "for a URDB record",
    )
    urdb: SeriesInput | None = Field(
        None, description="A URDB record's file. `netting`, `sell` and `clock` may stand beside it"
    )

    @model_validator(mode="before")
    @classmethod
    def _keeps_a_written_zero(cls, table: object) -> object:
        """Write a `sell` of zero beside a record in a form that differs from the default."""
        if isinstance(table, dict) and table.get("urdb") and table.get("sell") == {"price": 0}:
            return table | {"sell": {"price": [0.0] * DAY_HOURS}}
        return table

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.urdb is None and self.buy is None:
            raise ValueError("buy is required, unless urdb names a record's file. Add one.")
        for key, field in type(self).model_fields.items() if self.urdb else ():
            is_set = getattr(self, key) != field.get_default(call_default_factory=True)
            if is_set and key not in _BESIDE_A_RECORD:
                raise ValueError(
                    f"{key} cannot stand beside urdb, which is the whole tariff. Remove one."
                )
        return self

    @cached_property
    def spelled_out(self) -> "TariffFields":
        """The tariff with any URDB record converted to ordinary fields."""
        if self.urdb is None:
            return self
        written: dict[str, object] = {"netting": self.netting} if self.netting else {}
        written |= {} if self.sell == RateFields() else {"sell": self.sell}
        fields = fields_of(read_record(self.urdb), str(self.urdb), written)
        return RecordFields.model_validate(fields)

    @property
    def is_local(self) -> bool:
        """Whether the tariff's hours are on the local clock, which follows summer time."""
        return self.clock == "local" or (self.clock is None and self.urdb is not None)

    @property
    def sides(self) -> dict[str, RateFields]:
        """The rates for imports and for exports, under the keys "buy" and "sell"."""
        own = self.spelled_out
        assert own.buy is not None
        return {"buy": own.buy, "sell": own.buy if own.sell == "buy" else own.sell}

    def files(self, key: str) -> Iterator[tuple[str, PriceFile]]:
        """Yield each file of prices in the tariff, with its dotted key below `key`."""
        for side, rate in self._written_sides():
            for name, file in rate.files.items():
                yield f"{key}.{side}.{name}".removeprefix("."), file

    def warn_of_mistakes(self, prefix: str) -> None:
        """Warn of likely mistakes, such as a charge that never applies or a price per kWh."""
        for side, rate in self._written_sides():
            rate.warn_of_mistakes(prefix + side, buying=side == "buy")
        for index, charge in enumerate(self.demand):
            if not charge.timetable().any():
                warn(
                    f"{prefix}demand.{index} can never hold, since one of its lists is empty. "
                    "Leave a list out to mean all."
                )

    def warn_of_unpaid_exports(self, prefix: str) -> None:
        """Warn if the tariff comes from a URDB record, and its exports earn nothing."""
        own = self.spelled_out
        is_the_records = isinstance(own, RecordFields) and (
            own is self or self.sell == RateFields()
        )
        if is_the_records and not any(Schedule(self.sides["sell"].price).listed_prices):
            what = "a month's surplus" if own.netting == "month" else "exports"
            warn(
                f"{prefix}urdb: the record has no selling price, so the home is paid nothing for "
                f"{what}. If the utility pays for exports, write a tariff with both urdb and sell."
            )

    def _written_sides(self) -> Iterator[tuple[str, RateFields]]:
        for side, rate in ("buy", self.buy), ("sell", self.sell):
            if isinstance(rate, RateFields):
                yield side, rate


class RecordFields(TariffFields):
    """A tariff whose fields were converted from a URDB record."""
