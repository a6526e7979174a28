"""Bills by month and by part, the homes' peaks, and where a tariff's optimum is approximate."""

from collections.abc import Sequence

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_agents.homes.accounts import Months
from prosumer_agents.homes.ledger import HIGHEST, PARTS
from prosumer_env.findings import Facts, Findings, Variable, Variables
from prosumer_env.studies.prosumers.model import Model


def month_axes(model: Model) -> Variables:
    return {
        "month": Variable("month", _months(model)[0], "1", "Year and month"),
        "part": Variable("part", np.array(PARTS), "1", "A part of the bill"),
    }


def describe_months(model: Model, months: Sequence[Sequence[Months]]) -> Findings:
    """Report the whole run's bills and peaks, from each population's months without and with."""
    names, (labels, days) = [group.name for group in model.scenario.residents], _months(model)
    summary: Facts = {}
    variables: Variables = {}
    for side, (prefix, whose) in enumerate([("idle_", ", with an idle device"), ("", "")]):
        bills = np.array([pair[side].statements[..., : len(PARTS)].mean(axis=1) for pair in months])
        meaning = f"One agent's bill{whose}"
        variables[f"{prefix}monthly_bill"] = Variable("population month part", bills, "$", meaning)
        peaks = {
            "home_peak": (
                "Mean of homes' own peaks",
                [p[side].statements[..., HIGHEST] for p in months],
            ),
            "joint_peak": ("Peak of their mean import", [p[side].together_kw for p in months]),
        }
        for name, (meaning, own_kw) in peaks.items():
            by_bus = np.full((len(names), len(labels), len(model.grid.buses)), np.nan)
            for row, homes, kw in zip(by_bus, model.households, own_kw, strict=True):
                row[:, homes.channels] = kw
            variables[prefix + name] = Variable(
                "population month bus", by_bus, "kW", meaning + whose
            )
            means = [float(np.average(kw.mean(axis=1), weights=days)) for kw in own_kw]
            summary[f"{prefix}{name}_kw"] = dict(zip(names, means, strict=True))
    summary["monthly_bill"] = {
        name: {
            label: dict(zip((*PARTS, "total"), [*parts, sum(parts)], strict=True))
            for label, parts in zip(labels.tolist(), own, strict=True)
        }
        for name, own in zip(names, bills.tolist(), strict=True)
    }
    return Findings(summary, variables)


def describe_approximation(model: Model, lmp: Array, *, hindsight: bool = False) -> Facts:
    """Report whether, and why, the best plans at these prices are only approximate."""
    if not model.has_retail:
        return {}
    reasons = []
    for owners in model.owners:
        tariff = owners.homes.tariff
        tariff = tariff if len(lmp) == model.calendar.steps else tariff.on_mean_day()
        buy, sell = tariff.billed_prices(np.arange(len(lmp)), lmp[:, owners.homes.channels])
        reasons += tariff.inexact_parts(buy, sell, hindsight and not owners.parking)
    because = ", ".join(dict.fromkeys(reasons)) or None
    return {"optimum_is_approximate": bool(reasons), "approximate_because": because}


def _months(model: Model) -> tuple[Array, Array]:
    """List the run's months by name, and count its days in each."""
    months, days = np.unique(model.calendar.dates().astype("datetime64[M]"), return_counts=True)
    return months.astype(str), days
