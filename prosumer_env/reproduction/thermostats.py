"""Reproduce figures 2 to 6 of De Paola, Trovato, Angeli and Strbac, on thermostatic loads."""

import numpy as np

from prosumer_agents.contracts import Array
from prosumer_env.jobs import load_scenario, solve
from prosumer_env.jobs.result import Result
from prosumer_env.progress import Progress
from prosumer_env.report.charts import Chart, axes, bar_axes, bars, lines, single
from prosumer_env.report.tables import TextTable
from prosumer_env.reproduction.page import Page, retitled
from prosumer_env.studies.thermostats.presentation import START_AXIS

_MAIN = "fridge-freezer"
_SHARES = (0.25, 0.5, 0.75)
_COARSE: dict[str, object] = {
    "step_s": 120,
    "solver": {"temperature_points": 31, "cohorts": 2, "tolerance": 0.1},
}


def reproduce(quick: bool, progress: Progress) -> Page:
    settings = _COARSE if quick else {}
    appliances = load_scenario("gb-appliances").to_table()["appliance"]
    by_type = {}
    for appliance in appliances[1:3] if quick else appliances:
        alone = appliance | {"devices": appliance["devices"] * len(appliances)}
        scenario = load_scenario("gb-fridges", settings | {"appliance": [alone]})
        by_type[alone["name"]] = solve(scenario)
        progress("appliances", len(by_type), len(appliances))
    main, by_share = by_type[_MAIN], {}
    for share in _SHARES[:1] if quick else _SHARES:
        scenario = load_scenario("gb-fridges", settings | {"participation": share})
        by_share[f"{share:.0%}"] = solve(scenario)
        progress("shares taking part", len(by_share), len(_SHARES))
    by_share["100%"] = main
    parts: list[TextTable | Chart] = [
        _savings_table("Savings by appliance, each solved alone", by_type),
        _savings_table(f"Savings by the share of {_MAIN}s that take part", by_share),
        *retitled(
            main,
            load="Figure 2: load",
            response="Figure 2: response",
            price="Figure 3: the price of energy",
            response_price="Figure 3: the price of response",
        ),
        _by_start(by_type),
        _by_share(by_share),
        _system_costs(by_type),
    ]
    answer = (
        f"A {_MAIN} saves {main.device_saving:.0%}, and generation {main.generation_saving:.1%}. "
        "The paper has about 30% and 3%."
    )
    return Page("De Paola, Trovato, Angeli and Strbac, reproduced", answer, parts)


def _savings(result: Result) -> Array:
    """Return a device's saving as a share of an ordinary bill, as [start] from cold to warm."""
    return 1 - (result.data["device_cost"] / result.data["ordinary_bill"]).values[0]


def _savings_table(title: str, results: dict[str, Result]) -> TextTable:
    header = ["", "Device", "Coldest start", "Warmest start", "Generation", "After payments"]
    rows = []
    for name, each in results.items():
        shares = each.device_saving, *_savings(each)[[0, -1]], each.generation_saving
        rows.append([name, *(f"{share:.1%}" for share in (*shares, each.net_generation_saving))])
    return TextTable(title, header, rows)


def _by_start(by_type: dict[str, Result]) -> Chart:
    savings = (100 * _savings(each) for each in by_type.values())
    frames = single(*lines(by_type, by_type[_MAIN].data["start"], savings))
    title = "Figure 4: saving by starting temperature"
    caption = "A device's whole cost against an ordinary thermostat's bill."
    return Chart("figure_4", title, caption, frames, axes(START_AXIS, "Saving (%)"))


def _by_share(by_share: dict[str, Result]) -> Chart:
    trace = bars("saving", by_share, [100 * _savings(each)[0] for each in by_share.values()])
    caption = f"For a {_MAIN} from the coldest start."
    layout = bar_axes("Devices that take part", "Saving (%)")
    title = "Figure 5: saving by the share taking part"
    return Chart("figure_5", title, caption, single(trace), layout)


def _system_costs(by_type: dict[str, Result]) -> Chart:
    saved = [[each.generation_saving, each.net_generation_saving] for each in by_type.values()]
    whole = by_type[_MAIN].inflexible_generation_cost / 1e6
    millions = np.transpose(saved) * whole
    names = "generation", "after response payments"
    frames = single(*(bars(name, by_type, millions[i], i) for i, name in enumerate(names)))
    caption = f"Without flexibility, a day costs £{whole:.1f} million."
    layout = bar_axes("Appliance", "Saving (£ million a day)")
    return Chart("figure_6", "Figure 6: the system's saving", caption, frames, layout, wide=True)
