"""The scenario's fields that describe a market by its history."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from prosumer_env.errors import InputError
from prosumer_env.scenarios.fields import Number, Positive, Section, blaming
from prosumer_env.scenarios.files import Column, SeriesFile, require_table
from prosumer_env.scenarios.forecasts import ForecastSeries
from prosumer_env.studies.network.fields import GridFields
from prosumer_grids.curve import PriceCurve

_Point = Annotated[list[Number], Field(min_length=2, max_length=2)]


class MarketPrices(SeriesFile):
    """A file's column of day-ahead prices, per MWh."""

    measures = "price"


class MarketSeries(ForecastSeries):
    """A file's column of power in MW, which is its own forecast unless it has another."""

    is_its_own_forecast = True


_Series = Annotated[MarketSeries, BeforeValidator(require_table)]


class BacktestFields(Section):
    """What the market's real storage did, which the populations play in its place."""

    draws: Column | None = Field(None, description="The file of what it took, in MW")
    gives: Column | None = Field(None, description="The file of what it gave, in MW")


class HistoryFields(Section):
    """A market of one bus, whose supply curve its prices and its net demand reveal."""

    price: Annotated[MarketPrices, BeforeValidator(require_table)] = Field(
        description="The file of day-ahead prices"
    )
    load: _Series = Field(description="The file of load in MW, which includes the homes' own")
    renewables: list[_Series] = Field([], description="The files of sun and wind, in MW")
    curve: Annotated[list[_Point], Field(min_length=2, max_length=200)] | None = Field(
        None, description="Points [MW, price] of a supply curve; else one is fitted each week"
    )
    steepness: Positive = Field(1.0, le=100, description="A factor on the curve's slopes")
    backtest: BacktestFields | None = Field(None, description="Real storage, to be scored against")

    @cached_property
    def grid(self) -> GridFields:
        """The one bus on which the populations live."""
        from prosumer_grids.revealed.market import one_bus

        return GridFields.model_validate({"case": one_bus("the history")})

    def sources(self) -> Iterator[tuple[str, SeriesFile]]:
        """Yield each file of this section, with its dotted key."""
        yield from (("history.price", self.price), ("history.load", self.load))
        yield from ((f"history.renewables.{n}", each) for n, each in enumerate(self.renewables))
        yield from ((f"history.backtest.{key}", each) for key, each in self.backtest or () if each)

    def check(self) -> None:
        """Read the files, and raise `InputError` if any of them or the curve cannot serve."""
        if self.backtest and not (self.backtest.draws or self.backtest.gives):
            raise InputError("history.backtest needs a file of draws, one of gives, or both.")
        if self.curve:
            with blaming("history.curve"):
                PriceCurve(*np.transpose(self.curve))
        for key, file in self.sources():
            with blaming(key), warnings.catch_warnings(action="ignore"):
                file.require_unit("price" if file is self.price else None)
                # A copy is read, so that only a file which can serve gives its warnings, below.
                series = file.model_copy().series
                if not series.has_year or len(series.whole_days()) < 2:
                    raise InputError(
                        f"{file.file} must hold two whole days or more, with their dates and year, "
                        "to be lined up with the other files. Export it again with those."
                    )
        _ = [file.series for _, file in self.sources()]


def to_mw(file: SeriesFile) -> float:
    """Return the factor that takes a file to MW, if its header gives another unit, or else 1."""
    return (file.series.kw_per_value or 1000) / 1000
