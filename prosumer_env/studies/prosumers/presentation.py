"""How the prosumer study's results read."""

from prosumer_env.findings import Summary
from prosumer_env.report.presentation import Presentation, Score
from prosumer_env.studies.prosumers.charts import charts
from prosumer_env.studies.prosumers.scores import REACHED


def verdict(summary: Summary) -> str:
    """Who reached the equilibrium, how close, and how soon."""
    results = summary["results"]
    gaps = {name: run["price_gap"] for name, run in results.items() if run["price_gap"] is not None}
    if not gaps:
        return (
            "There is no price gap to score: storage changes no price here, or every scored "
            "day had a shock."
        )
    groups: dict[str, list[str]] = {
        "Reached the equilibrium": [],
        "Only on average": [],
        "Did not": [],
    }
    reached, swinging, missed = groups.values()
    for name, gap in gaps.items():
        if day := results[name]["reached_on_day"]:
            reached.append(f"{name} (gap {gap:.3f}, from day {day})")
        else:
            (swinging if gap <= REACHED else missed).append(f"{name} (gap {gap:.3f})")
    reached += [] if reached else ["none"]
    listed = " ".join(f"{words}: {', '.join(names)}." for words, names in groups.items() if names)
    scale = f"A gap of 0 is the equilibrium, 1 is no batteries, and {REACHED} counts as reached."
    return f"{listed} {scale}"


PRESENTATION = Presentation(
    title="Battery prosumers on a nodal market",
    price_unit="$/MWh",
    money_unit="$",
    scores={
        "reached_on_day": Score("Reached on day", "{}"),
        "largest_effect": Score("Storage's largest price effect ($/MWh)", "{:.4g}"),
        "mean_volatility": Score("Mean volatility ($/MWh)", "{:.3f}"),
        "daily_generation_cost": Score("Generation ($/day)", "{:,.0f}"),
        "peak_demand_mw": Score("Peak demand (MW)", "{:,.1f}"),
        "shed_mwh": Score("Load shed (MWh)", "{:,.1f}"),
        "daily_bill": Score("Bill ($/day)", "{:,.2f}"),
    },
    verdict=verdict,
    charts=charts,
    exports={"prices.csv": ["lmp", "equilibrium_lmp"], "bills.csv": ["daily_bill"]},
)
