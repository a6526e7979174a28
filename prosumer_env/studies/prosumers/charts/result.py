"""The view of a result that all its charts share, so that they agree on kinds, days and buses.

*Theory* means what was computed without simulating agents: the equilibrium, and the prices without
storage. It covers either the mean day or every hour of the run.
"""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from prosumer_agents.calendar import DAY_HOURS, ONE_DAY
from prosumer_agents.contracts import Array
from prosumer_env.errors import count_of
from prosumer_env.report.charts import BASELINE, THEORY, Settings, Trace, bars, colour
from prosumer_env.report.packing import most_characters
from prosumer_env.report.timeline import DayRange
from prosumer_env.studies.network.charts import MOST_BUSES_DRAWN, selectable_buses

if TYPE_CHECKING:
    import xarray as xr

PRICE = "Price ($/MWh)"
EQUILIBRIUM, NO_STORAGE = "equilibrium", "no storage"
MOST_HOMES = 4

_MOST_FLEETS, _MOST_PUBLISHED = 40, 3
_SCORED_DAYS_OF_RELEASE_1 = 10
_SPARE_CHARACTERS = 3_900_000
"""The characters of a 10 MB page that Plotly and the fixed charts leave for hours and buses."""
_CHARACTERS_ON_THE_MAP = 400
"""The characters that one bus takes in the map of the grid."""
_CHARACTERS_BESIDE_HOURS = 1500
"""The characters that one bus takes in all charts together, apart from its hourly values."""


class AgentKind(NamedTuple):
    """A kind of agent in a result. `place` is its index along the dimension `agents`."""

    place: int
    name: str
    knows_future: bool

    @property
    def label(self) -> str:
        return f"{self.name} (knows the future)" if self.knows_future else self.name

    def style(self, width: float = 2) -> Settings:
        """Return the style of this kind's lines, whose colour is the same in every chart."""
        return colour(self.place, width=width)

    def bars(self, labels: list[str], heights: Array) -> Trace:
        """Build bars in this kind's colour, hatched if it knows the future."""
        trace = bars(self.label, labels, heights, self.place)
        if self.knows_future:
            trace["marker"]["pattern"] = {"shape": "/", "solidity": 0.7, "size": 5}
        return trace


class Curve(NamedTuple):
    """The label, the values and the style of one line of a chart."""

    label: str
    values: Array
    style: Settings


def _of_real_homes(data: "xr.Dataset") -> "xr.Dataset":
    """Scale the bills and the powers of one agent down to those of one real home."""
    if (sizes := data.get("homes_per_agent")) is None:
        return data
    own = {n: each / sizes for n, each in data.items() if re.search("bill|_peak$", str(n))}
    for name in {"home_net_load", "home_battery"} & {*data}:
        own[name] = data[name] / sizes.sel(population=data["owners"].values).values[:, None]
    return data.assign(own)


class ChartedResult:
    """A result's dataset, with the kinds of agent, the days and the buses that its charts show.

    `ran` says whether agents were simulated, and `solved` whether the equilibrium was found.
    `has_hours` says whether either gives values for every hour of the run.
    """

    def __init__(self, data: "xr.Dataset") -> None:
        self.data, self.all_days = _of_real_homes(data), DayRange.of(data)
        self.one_home = "one real home" if "homes_per_agent" in data else "one agent"
        """Whose bills and peaks `data` holds. Earlier releases did not store an agent's size."""
        self.ran, self.solved = "lmp" in data, "equilibrium_lmp" in data
        self.has_fleets, self.has_grid = data.sizes["fleet"] > 0, "real_lmp" not in data
        self.is_whole_run = "time" in data["lmp_without_storage"].dims
        """Whether the theory covers every hour of the run, and not its mean day."""
        self.has_hours = self.ran or self.is_whole_run
        self.drivers = data["population"].values[data.get("has_vehicles", [])].tolist()
        """The populations that have vehicles. When those are idle, they charge on arrival."""
        self.no_storage = "idle devices" if self.drivers else NO_STORAGE
        self.no_battery = "idle device" if self.drivers else "no battery"
        self.battery_fleets = np.flatnonzero(~np.isin(data["fleet_population"], self.drivers))

    @cached_property
    def kinds(self) -> list[AgentKind]:
        """The kinds of agent that were simulated, from the one that saved most to the least."""
        if not self.ran:
            return []
        data, names = self.data, self.data["agents"].values
        knowing = data["knows_future"].values if "knows_future" in data else [False] * len(names)
        saved = data["saving"].sum("day").values if "saving" in data else np.zeros(len(names))
        order = np.argsort(-saved, kind="stable").tolist()
        return [AgentKind(place, str(names[place]), bool(knowing[place])) for place in order]

    @cached_property
    def published_kinds(self) -> list[AgentKind]:
        """The few kinds whose day-ahead prices are drawn. Those that plan on them come first."""
        if "day_ahead_lmp" not in self.data:
            return []
        has_them = np.isfinite(self.data["day_ahead_lmp"].values[:, 0]).any(axis=1)
        kinds = [kind for kind in self.kinds if has_them[kind.place]]
        kinds.sort(key=lambda kind: (kind.name != "day-ahead", kind.name != "bidding"))
        return kinds[:_MOST_PUBLISHED]

    @cached_property
    def scored(self) -> DayRange:
        """The days over which totals and means are taken. With no agents, that is every day."""
        if not self.ran:
            return self.all_days
        days = self.data["scored"].values.sum() if "scored" in self.data else None
        return self.all_days.last(int(days or _SCORED_DAYS_OF_RELEASE_1))

    @property
    def scored_phrase(self) -> str:
        """The scored days in words for a caption, such as "the 10 scored days"."""
        if len(self.scored.days) == 1:
            return "the one scored day" if self.ran else "the run's one day"
        return f"the {count_of(len(self.scored.days), 'scored day' if self.ran else 'day')}"

    @cached_property
    def hourly(self) -> DayRange:
        """The run's last days, as many as the page can hold by the hour for at least one bus."""
        series, days = self._price_series + self._other_series, len(self.all_days.days)
        while days > 1 and series * most_characters(days * DAY_HOURS) > self._room:
            days = days * 9 // 10
        return self.all_days.last(days)

    @property
    def hourly_note(self) -> str:
        """A sentence for a caption if `hourly` leaves out some days, and otherwise ""."""
        days = len(self.hourly.days)
        return "" if self.hourly == self.all_days else f" The page holds the last {days:,} days."

    @cached_property
    def buses(self) -> list[int]:
        """The numbers of the buses to draw, which are as many as the page can hold."""
        each = most_characters(len(self.hourly.days) * DAY_HOURS) if self.has_hours else 0
        room = self._room - self._other_series * each
        size = self._price_series * (each + _CHARACTERS_BESIDE_HOURS)
        return selectable_buses(self.data, int(size), int(room))

    @property
    def first_bus(self) -> str:
        """The bus to show first: the first with batteries, since its prices are those they face."""
        with_batteries = set(self.data["fleet_bus"].values.tolist())
        return str(next((bus for bus in self.buses if bus in with_batteries), self.buses[0]))

    @property
    def fleets(self) -> dict[str, int]:
        """The index of each fleet of batteries that is drawn, by its population and bus."""
        names, buses = self.data["fleet_population"].values, self.data["fleet_bus"].values
        labels = [f"{n}{f' at bus {b}' * self.has_grid}" for n, b in zip(names, buses, strict=True)]
        return {labels[index]: index for index in self.battery_fleets[:_MOST_FLEETS].tolist()}

    def by_kind(self, values: Array, width: float = 2) -> Iterator[Curve]:
        """Split `values`, whose first dimension is `agents`, into a curve for each kind."""
        return (Curve(kind.label, values[kind.place], kind.style(width)) for kind in self.kinds)

    def prices(self, bus: int, days: DayRange) -> list[Curve]:
        """Return a bus's hourly prices in $/MWh over `days`: each kind's, and then the theory's."""
        lmp = self.data["lmp"].sel(bus=bus).values[:, days.steps] if self.ran else np.zeros(0)
        return [*self.by_kind(lmp), *self.theory_prices(bus, days)]

    def theory_prices(self, bus: int, days: DayRange) -> Iterator[Curve]:
        """Yield a bus's hourly prices over `days` without storage, and at any equilibrium."""
        lines = [(self.no_storage, "lmp_without_storage", BASELINE)]
        lines += [(EQUILIBRIUM, "equilibrium_lmp", THEORY)] if self.solved else []
        for label, name, style in lines:
            yield Curve(label, self._over(days, self.data[name].sel(bus=bus).values), style)

    def draws(self, days: DayRange) -> list[Curve]:
        """Return the batteries' total hourly draw in MW: each kind's, then the equilibrium's."""
        series: list[Curve] = []
        if self.ran:
            series += self.by_kind(self.data["storage"].values[:, days.steps].sum(axis=2))
        if self.solved:
            total = self.data["equilibrium_storage"].values.sum(axis=1)
            series.append(Curve(EQUILIBRIUM, self._over(days, total), THEORY))
        return series

    def mean_day(self, theory: Array) -> Array:
        """Average an equilibrium's array over the scored days, unless it is already one day."""
        return ONE_DAY.mean_day(theory[self.scored.steps]) if self.is_whole_run else theory

    def _over(self, days: DayRange, theory: Array) -> Array:
        """Return the theory's values for each hour of `days`, repeating a mean day if need be."""
        return theory[days.steps] if self.is_whole_run else np.tile(theory, len(days.days))

    @property
    def _room(self) -> int:
        """The characters of the page that are left after the map of the grid."""
        buses = self.data.sizes["bus"]
        on_the_map = buses if buses <= MOST_BUSES_DRAWN else 0
        return _SPARE_CHARACTERS - _CHARACTERS_ON_THE_MAP * on_the_map

    @property
    def _price_series(self) -> int:
        return len(self.kinds) + 1 + self.solved

    @property
    def _other_series(self) -> int:
        """The number of hourly series that the page holds whatever its number of buses.

        They are the draws, the published prices, and for each home its net load and four series for
        each kind. A history's charts take the room of about six more.
        """
        homes = min(self.data.sizes["owners"], MOST_HOMES) if "home_battery" in self.data else 0
        by_kind, shared = 1 + 4 * homes, homes + (0 if self.has_grid else 6)
        return by_kind * len(self.kinds) + self.solved + shared + len(self.published_kinds)
