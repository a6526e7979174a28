"""Homes under a tariff: the spread of their bills, and one home's week."""

from prosumer_env.report.charts import BASELINE, THEORY, Chart, Trace, axes, in_panel, line
from prosumer_env.studies.prosumers.charts.hourly import telling_week, week_layout
from prosumer_env.studies.prosumers.charts.subject import (
    EQUILIBRIUM,
    MOST_HOMES,
    PRICE,
    Kind,
    Series,
    Subject,
)

_MOST_POPULATIONS = 20
_ONE_HOME = "which is one home unless the scenario sets split"


def bills(subject: Subject) -> Chart | None:
    data = subject.data
    if "percentile" not in data.dims or not data.sizes["population"]:
        return None
    # Bills of other days than the agents' would not compare with theirs.
    same_days = subject.is_whole_run and subject.scored == subject.timeline
    frames = {}
    for index, name in enumerate(data["population"].values[:_MOST_POPULATIONS]):
        own = data.isel(population=index)
        if subject.ran:
            series = list(subject.by_kind(own["bill_spread"].values))
            idle = own["idle_bill_spread"].values[subject.kinds[0].place]
        else:
            series, idle = [], own["equilibrium_idle_bill_spread"].values
        series.append(Series("no battery", idle, BASELINE))
        if subject.solved and (same_days or not subject.ran):
            series.append(Series(EQUILIBRIUM, own["equilibrium_bill_spread"].values, THEORY))
        frames[str(name)] = [
            line(label, data["percentile"], y, style) for label, y, style in series
        ]
    days = subject.scored_words if subject.has_hours else "the mean day"
    whose = subject.kinds[0].name if subject.ran else "the equilibrium"
    return Chart(
        "bills",
        "The spread of bills over homes",
        f"Over {days}, for one agent, {_ONE_HOME}. Each line sorts the homes anew. "
        f"“No battery” is at the prices of {whose}.",
        frames,
        axes("Homes with a lower bill (%)", "Bill ($/day)", yaxis={"hoverformat": ",.2f"}),
        "population",
    )


def week(subject: Subject) -> Chart | None:
    if "home_battery" not in subject.data:
        return None
    owners, days = subject.data["owners"].values[:MOST_HOMES], subject.hourly
    frames = {
        kind.label if len(owners) == 1 else f"{kind.label}, {name}": _home(subject, kind, index)
        for index, name in enumerate(owners)
        for kind in subject.kinds
    }
    return Chart(
        "home_week",
        "One home's week",
        f"The population's first agent, {_ONE_HOME}. Charging is positive, so its meter reads the "
        f"sum of the upper two lines, within any export limit.{subject.hourly_note}",
        frames,
        week_layout(days, ["Power (kW)", "Charge (share)", PRICE]),
        "agents",
        wide=True,
        weeks=days.weeks(),
        first_week=telling_week(subject),
    )


def _home(subject: Subject, kind: Kind, owners: int) -> list[Trace]:
    home, days = subject.data.isel(agents=kind.place, owners=owners), subject.hourly
    held = {"shape": "hv"}
    lines = [
        ("load less solar", "home_net_load", {"color": "#888888", "width": 2} | held, 0),
        ("battery", "home_battery", kind.style() | held, 0),
        ("charge as the hour ends", "home_charge", kind.style(1), 1),
        ("buying price", "home_buy_price", {"color": "#222222", "width": 1.5} | held, 2),
        ("selling price", "home_sell_price", THEORY | {"width": 1.5} | held, 2),
    ]
    traces = [
        days.line(label, home[name].values[days.steps], style) | in_panel(panel)
        for label, name, style, panel in lines
    ]
    traces[2]["fill"] = "tozeroy"
    return traces
