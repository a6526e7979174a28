"""How the report shows the prosumer study's results: its verdict, scores and CSV files."""

from collections.abc import Iterator, Mapping

from prosumer_env.errors import count_of
from prosumer_env.findings import Summary
from prosumer_env.report.presentation import Presentation, Reference, Score
from prosumer_env.report.tables import ranked_shares
from prosumer_env.studies.prosumers.charts import charts
from prosumer_env.studies.prosumers.findings.scores import EARNING, LEARNING_DAYS, REACHED


def verdict(summary: Summary) -> str:
    """Say which agents saved most, what to bear in mind, and which reached the equilibrium.

    If one day repeats, as in the paper, the main question is the last, so its answer comes first.
    """
    equilibrium, ranking = summary["equilibrium"], list(_ranking(summary))
    arrivals = _arrivals(summary["results"]) if equilibrium.get("horizon", "day") == "day" else []
    return "\n".join(ranking + arrivals if equilibrium.get("start") else arrivals + ranking)


def _ranking(summary: Summary) -> Iterator[str]:
    """Yield sentences that rank the agents by saving share, and then any caveats."""
    results = summary["results"]
    if "best_daily_saving" not in summary:  # Release 1.0.0 stored none.
        return
    if summary["best_daily_saving"] is None:
        yield "The best saving was not found, so the agents are not ranked."
    elif any(run["saving_share"] is None for run in results.values()):
        yield "These batteries have nothing to save here."
    else:
        days = count_of(next(iter(results.values()))["scored_days"], "scored day")
        best = f"${summary['best_daily_saving']:,.0f}"
        yield f"Over {days}, these batteries could have saved {best} a day in generation."
        yield f"Share saved: {ranked_shares(results, 'saving_share')}."
    if raised := {n: mw for n, run in results.items() if (mw := run.get("peak_rise_mw", 0)) >= 0.5}:
        yield f"Raised the peak: {', '.join(f'{n} by {mw:,.0f} MW' for n, mw in raised.items())}."
    if learning := [name for name, run in results.items() if run["scored_while_learning"]]:
        yield (
            f"The scored days include some of the first {LEARNING_DAYS}, on which agents were "
            f"still learning: {', '.join(learning)}."
        )


def _arrivals(results: Mapping[str, Summary]) -> list[str]:
    """Write sentences that group the agents by whether they reached the equilibrium."""
    gaps = {name: run["price_gap"] for name, run in results.items() if run["price_gap"] is not None}
    if not gaps:
        return [
            "There is no price gap to score: storage changes no price here, or every scored "
            "day had a shock."
        ]
    groups: dict[str, list[str]] = {
        "Reached the equilibrium": [],
        "Only on average": [],
        "Near its prices, but earning too little": [],
        "Did not": [],
    }
    reached, swinging, churning, missed = groups.values()
    for name, gap in gaps.items():
        if day := results[name]["reached_on_day"]:
            reached.append(f"{name} (gap {gap:.3f}, from day {day})")
        else:
            near = swinging if (results[name]["profit_share"] or 0) >= EARNING else churning
            (near if gap <= REACHED else missed).append(f"{name} (gap {gap:.3f})")
    reached += [] if reached else ["none"]
    return [
        *(f"{words}: {', '.join(names)}." for words, names in groups.items() if names),
        "A gap of 0 is the equilibrium and 1 is no batteries. Reaching it takes a gap of at most "
        f"{REACHED} and a profit share of at least {EARNING}.",
    ]


PRESENTATION = Presentation(
    title="Battery prosumers on a nodal market",
    price_unit="$/MWh",
    money_unit="$",
    leading_scores={
        "saving_share": Score("Saving share", "{:.3f}"),
        "daily_saving": Score("Saving ($/day)", "{:,.0f}"),
        "knows_future": Score("Knows the future", "{}"),
        "scored_while_learning": Score("Scored while learning", "{}"),
    },
    scores={
        "reached_on_day": Score("Reached on day", "{}"),
        "largest_effect": Score("Storage's largest price effect ($/MWh)", "{:.4g}"),
        "mean_volatility": Score("Mean volatility ($/MWh)", "{:.3f}"),
        "daily_generation_cost": Score("Generation ($/day)", "{:,.0f}"),
        "peak_demand_mw": Score("Peak demand (MW)", "{:,.1f}"),
        "peak_rise_mw": Score("Rise in the peak (MW)", "{:,.1f}"),
        "unconverged_days": Score("Days whose bids did not converge", "{:,.0f}"),
        "daily_curtailed_mwh": Score("Curtailed (MWh/day)", "{:,.1f}"),
        "shed_mwh": Score("Load shed (MWh)", "{:,.1f}"),
        "daily_bill": Score("Bill ($/day)", "{:,.2f}"),
        "daily_stored_value": Score("Change in stored energy ($/day)", "{:,.2f}"),
        "idle_daily_bill": Score("Bill with no battery ($/day)", "{:,.2f}"),
        "home_peak_kw": Score("Own monthly peak (kW/agent)", "{:,.2f}"),
        "joint_peak_kw": Score("Joint monthly peak (kW/agent)", "{:,.2f}"),
        "daily_hours_over_limit": Score("Over the import limit (h/day)", "{:,.2f}"),
        "approximate_because": Score("Optimum is approximate, for", "{}"),
        "horizon": Score("Horizon", "{}"),
        "start": Score("First day", "{}"),
        "scored_days": Score("Scored days", "{:,.0f}"),
    },
    references={
        "saving_share": None,
        "daily_saving": Reference("best_daily_saving", "the most possible"),
        "peak_demand_mw": Reference("peak_without_storage_mw", "without storage"),
    },
    verdict=verdict,
    charts=charts,
    exports={
        "prices.csv": ["lmp", "equilibrium_lmp"],
        "bills.csv": ["daily_bill", "equilibrium_daily_bill"],
        "monthly_bills.csv": ["monthly_bill", "equilibrium_monthly_bill"],
        "home_peaks.csv": ["home_peak", "equilibrium_home_peak"],
        "joint_peaks.csv": ["joint_peak", "equilibrium_joint_peak"],
    },
)
