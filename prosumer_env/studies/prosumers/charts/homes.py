"""Charts of homes under a tariff: the spread of their bills, and one home's week."""

from prosumer_env.report.charts import BASELINE, THEORY, Chart, Trace, axes, in_panel, line
from prosumer_env.studies.prosumers.charts.hourly import week_chart
from prosumer_env.studies.prosumers.charts.result import (
    EQUILIBRIUM,
    MOST_HOMES,
    PRICE,
    AgentKind,
    ChartedResult,
    Curve,
)

_MOST_POPULATIONS = 20


def bills(result: ChartedResult) -> Chart | None:
    """Chart the percentiles of the homes' daily bills, for each population."""
    data = result.data
    if "percentile" not in data.dims or not data.sizes["population"]:
        return None
    # Bills of other days than the agents' would not compare with theirs.
    same_days = result.is_whole_run and result.scored == result.all_days
    frames = {}
    for index, name in enumerate(data["population"].values[:_MOST_POPULATIONS]):
        own = data.isel(population=index)
        if result.ran:
            series = list(result.by_kind(own["bill_spread"].values))
            idle = own["idle_bill_spread"].values[result.kinds[0].place]
        else:
            series, idle = [], own["equilibrium_idle_bill_spread"].values
        series.append(Curve(result.no_battery, idle, BASELINE))
        if result.solved and (same_days or not result.ran):
            series.append(Curve(EQUILIBRIUM, own["equilibrium_bill_spread"].values, THEORY))
        frames[str(name)] = [
            line(label, data["percentile"], y, style) for label, y, style in series
        ]
    days = result.scored_phrase if result.has_hours else "the mean day"
    whose = result.kinds[0].name if result.ran else "the equilibrium"
    return Chart(
        "bills",
        "The spread of bills over homes",
        f"Over {days}, for {result.one_home}. Each line sorts the homes anew. "
        f"“{result.no_battery.capitalize()}” is at the prices of {whose}.",
        frames,
        axes("Homes with a lower bill (%)", "Bill ($/day)", yaxis={"hoverformat": ",.2f"}),
        "population",
    )


def week(result: ChartedResult) -> Chart | None:
    """Chart one home's net load, battery, charge and prices, a week at a time."""
    if "home_battery" not in result.data:
        return None
    owners = result.data["owners"].values[:MOST_HOMES]
    frames = {
        kind.label if len(owners) == 1 else f"{kind.label}, {name}": _home(result, kind, index)
        for index, name in enumerate(owners)
        for kind in result.kinds
    }
    caption = (
        f"The population's first, as {result.one_home}. Charging is positive, so its meter reads "
        "the sum of the upper two lines, within any export limit."
    )
    panel_titles = ["Power (kW)", "Charge (share)", PRICE]
    return week_chart(result, "home_week", "One home's week", caption, frames, panel_titles)


def _home(result: ChartedResult, kind: AgentKind, owners: int) -> list[Trace]:
    home, days = result.data.isel(agents=kind.place, owners=owners), result.hourly
    held, is_driver = {"shape": "hv"}, home["owners"].item() in result.drivers
    lines = [
        ("load less solar", "home_net_load", {"color": "#888888", "width": 2} | held, 0),
        ("vehicle" if is_driver else "battery", "home_battery", kind.style() | held, 0),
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
