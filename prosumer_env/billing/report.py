"""What the command `bill` shows: the months, the most that a battery could save, and a page."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from prosumer_agents.battery.behind_meter import Outlook
from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.planning.hindsight import best_path, best_readings
from prosumer_agents.battery.planning.rules import MeterRules
from prosumer_agents.contracts import Array
from prosumer_agents.homes.ledger import PARTS
from prosumer_agents.homes.meter import NO_FLOOR
from prosumer_env.billing.job import Billing
from prosumer_env.errors import count_of
from prosumer_env.findings import Facts
from prosumer_env.report.cells import TextTable
from prosumer_env.report.charts import Chart, bar_axes, bars, colour, day_axes, line, single

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {
    "days": ("Days", ",.5g"),
    **{part: (part.capitalize(), "z,.2f") for part in (*PARTS, "total")},
    "import_kwh": ("Imports (kWh)", ",.0f"),
    "export_kwh": ("Exports (kWh)", ",.0f"),
    "peak_kw": ("Peak (kW)", ",.2f"),
    "saving": ("Saving", "z,.2f"),
}


@dataclass(frozen=True)
class BillReport:
    """The results of the command `bill`, as a summary, sentences, tables, charts and CSV.

    `net_kw` is load less solar, as [step]. With a `battery`, the results include the lowest bill
    that it could have reached with perfect foresight.
    """

    billing: Billing
    net_kw: Array
    battery: Battery | None = None

    @cached_property
    def months(self) -> "pd.DataFrame":
        """The bill without the battery, with a row for each month."""
        return self.billing.table(self.net_kw)

    @cached_property
    def best_kw(self) -> Array:
        """The net import in kW with the battery, as [step].

        The battery starts empty, and is dispatched with perfect foresight.
        """
        assert self.battery
        billing, terms = self.billing, self.billing.tariff.terms
        kw = self.battery.capacity_kwh / terms.step_hours
        outlook = Outlook(billing.buy, billing.sell, self.net_kw[:, None] / kw, NO_FLOOR)
        rules = MeterRules(terms, self.battery.capacity_kwh)
        physics = self.battery.physics(terms.step_hours)
        if terms.step_hours < 1:
            return kw * best_readings(physics, outlook, rules, billing.netted_with)
        return kw * best_path(physics, outlook, rules, 0.0).read

    @cached_property
    def best_months(self) -> "pd.DataFrame":
        """The bill with the battery and its `saving`, with a row for each month."""
        months = self.billing.table(self.best_kw)
        return months.assign(saving=self.months["total"] - months["total"])

    @property
    def approximate_because(self) -> str | None:
        """The reasons why the battery's dispatch may not be optimal, or None if there are none."""
        if not self.battery:
            return None
        buy, sell = self.billing.buy, self.billing.sell
        reasons = self.billing.tariff.inexact_parts(buy, sell)
        if self.battery.efficiency < 1 and min(buy.min(), sell.min()) < 0:
            reasons.append("losses at negative prices")
        return ", ".join(reasons) or None

    def summary(self) -> Facts:
        """Collect the plain values that `--json` prints."""
        summary = _summary(self.months) | {"read_as": self.billing.read_as}
        if not (battery := self.battery):
            return summary
        own: Facts = {
            "capacity_kwh": battery.capacity_kwh,
            "power_kw": battery.power_kw,
            "efficiency": battery.efficiency,
            "optimum_is_approximate": bool(self.approximate_because),
            "approximate_because": self.approximate_because,
        }
        saving = float(self.best_months["saving"].sum())
        return summary | {"best_saving": saving, "battery": own | _summary(self.best_months)}

    def answer(self) -> str:
        """State the total bill, and any battery's saving, in a few sentences."""
        total, days = self.months["total"].sum(), round(self.months["days"].sum())
        lines = [f"The bill for {count_of(days, 'day')} is {total:z,.2f}."]
        if battery := self.battery:
            losses = f"{battery.efficiency:.0%} efficient each way"
            losses = losses if battery.efficiency < 1 else "with no losses"
            lines.append(
                f"Knowing all to come, a battery of {battery.capacity_kwh:g} kWh and "
                f"{battery.power_kw:g} kW, {losses}, "
                f"could have saved {self.best_months['saving'].sum():z,.2f}."
            )
            if because := self.approximate_because:
                lines.append(f"That optimum is approximate, for {because}. Its bill is exact.")
        return "\n".join(lines)

    def tables(self) -> Iterator[TextTable]:
        yield _table("By month", self.months)
        if self.battery:
            yield _table("With the battery", self.best_months.drop(columns="days"))

    def how_read(self) -> TextTable:
        """Tabulate the notes on how the meter's file and the tariff were interpreted."""
        return TextTable("How it was read", ["", ""], list(map(list, self.billing.read_as.items())))

    def csv(self) -> bytes:
        """Write the monthly bills as CSV. The columns with the battery start with `battery_`."""
        months = self.months
        if self.battery:
            months = months.join(self.best_months.drop(columns="days").add_prefix("battery_"))
        return str(months.to_csv(float_format="%.8g", lineterminator="\n")).encode("utf-8-sig")

    def charts(self) -> Iterator[Chart]:
        """Chart the bill by month, each month's peak, and the mean day."""
        cases = {"as metered": (self.months, self.net_kw)}
        cases |= {"with the battery": (self.best_months, self.best_kw)} if self.battery else {}
        labels, hours = self.months.index.astype(str), self.billing.hours_of_day
        frames = {
            name: [bars(part, labels, months[part], index) for index, part in enumerate(PARTS)]
            for name, (months, _) in cases.items()
        }
        title, control = "The bill by month and by part", "meter" if self.battery else ""
        caption = "What tops a bill up to a minimum counts as fixed."
        layout = bar_axes("Month", "Bill", barmode="relative")
        yield Chart("monthly_bills", title, caption, frames, layout, control)
        peaks, days = [], []
        times, place, counts = np.unique(hours, return_inverse=True, return_counts=True)
        for index, (name, (months, kw)) in enumerate(cases.items()):
            peaks.append(bars(name, labels, months["peak_kw"], index))
            mean_day_kw = np.bincount(place, kw) / counts
            days.append(line(name, times, mean_day_kw, colour(index, shape="hv")))
        caption = "The highest import of any one step."
        layout = bar_axes("Month", "Peak (kW)")
        yield Chart("peaks", "Each month's peak", caption, single(*peaks), layout)
        caption = "On the tariff's clock. Exports are negative."
        yield Chart("mean_day", "The mean day", caption, single(*days), day_axes("Import (kW)"))


def _totals(months: "pd.DataFrame") -> dict[str, float]:
    """Sum each column over the months, except the peak, of which the highest is taken."""
    return {str(k): float(v.max() if k == "peak_kw" else v.sum()) for k, v in months.items()}


def _rows(months: "pd.DataFrame") -> dict[str, dict[str, float]]:
    pairs = zip(months.index, months.to_numpy().tolist(), strict=True)
    return {str(month): dict(zip(months.columns, row, strict=True)) for month, row in pairs}


def _summary(months: "pd.DataFrame") -> Facts:
    return {**_totals(months), "months": _rows(months)}


def _table(title: str, months: "pd.DataFrame") -> TextTable:
    keys = [key for key in _HEADINGS if key in months]
    rows = [
        [label, *(format(row[key], _HEADINGS[key][1]) for key in keys)]
        for label, row in (_rows(months) | {"All": _totals(months)}).items()
    ]
    return TextTable(title, ["Month", *(_HEADINGS[key][0] for key in keys)], rows)
