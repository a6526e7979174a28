"""The table of homes, which has one row for each distinct home.

Runs, environments and scores all read their homes from such a table. It knows nothing of any one
kind of device: a device adds its own parameters beside each row, and steps them in its own kernel.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from prosumer_agents.calendar import DAY_HOURS
from prosumer_agents.contracts import Array
from prosumer_agents.homes.households import Households
from prosumer_agents.homes.meter import Tariff, top_of

HOME = np.dtype(
    [
        ("channel", np.int64),
        ("weight", np.float64),
        ("load", np.int64),
        ("tariff", np.int64),
        ("floor_kw", np.float64),
        ("top_kw", np.float64),
        ("step_hours", np.float64),
        ("step_charge", np.float64),
    ]
)
"""The columns of a row.

channel             The home's bus, as a column of the market's prices
weight              How many real homes each agent of the row stands for
load                A number that rows share only if their net load is the same in every hour
tariff              The place of its tariff in `HomeTable.tariffs`
floor_kw, top_kw    The least that its meter can read, and the most to which its device may raise it
step_hours          The length of a time step
step_charge         The dollars that a step costs whatever the meter reads
"""


@dataclass(frozen=True, eq=False)
class HomeTable:
    """Some homes, in the form that kernels take.

    Attributes
    ----------
    rows
        A record of `HOME` for each home.
    devices
        A record of parameters for each home's device, whose columns that device defines. Rows may
        differ in all of them.
    tariffs
        The tariffs to which the rows refer.
    """

    rows: Array
    devices: Array
    tariffs: tuple[Tariff, ...]

    @classmethod
    def of(
        cls, homes: Households, device: object = 0, weight: float = 1.0, step_hours: float = 1.0
    ) -> Self:
        """Tabulate one population, by bus and then by home. Each row has the record `device`."""
        rows, tariff = np.zeros(len(homes.channels) * homes.homes, HOME), homes.tariff
        rows["channel"], rows["load"] = homes.channels.repeat(homes.homes), homes.load_numbers()
        rows["floor_kw"], rows["top_kw"] = homes.floor_kw, top_of(homes.import_limit_kw)
        rows["weight"], rows["step_hours"] = weight, step_hours
        # Under a monthly tariff, the ledger adds the daily charge.
        rows["step_charge"] = 0 if tariff.monthly else tariff.daily_charge * step_hours / DAY_HOURS
        return cls(rows, np.repeat(np.asarray(device), len(rows)), (tariff,))

    @classmethod
    def joined(cls, tables: Sequence[Self]) -> Self:
        """Put tables end to end, and number their loads and their tariffs anew."""
        parts, loads, tariffs = [], 0, list[Tariff]()
        for table in tables:
            parts.append(rows := table.rows.copy())
            rows["load"] += loads
            rows["tariff"] += len(tariffs)
            loads, tariffs = rows["load"].max() + 1, [*tariffs, *table.tariffs]
        devices = np.concatenate([table.devices for table in tables])
        return cls(np.concatenate(parts), devices, tuple(tariffs))

    def take(self, rows: Array) -> Self:
        """Make a table of these rows, which may repeat."""
        return replace(self, rows=self.rows[rows], devices=self.devices[rows])

    def __len__(self) -> int:
        return len(self.rows)
