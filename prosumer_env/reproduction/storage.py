"""Reproduce figures 3 to 12 of De Paola, Angeli and Strbac, on micro-storage."""

from dataclasses import replace

from prosumer_env.jobs import compare, load_scenario, solve
from prosumer_env.jobs.result import Result
from prosumer_env.progress import Progress
from prosumer_env.report.charts import BASELINE, Chart, axes, day_axes, line, lines, single
from prosumer_env.report.tables import TextTable, scores_of, side_by_side
from prosumer_env.reproduction.page import Page, retitled
from prosumer_env.studies.storage.presentation import PRESENTATION

_CASES = ("gb-storage", "gb-storage-cyclic", "gb-storage-two-fleets", "gb-storage-unequal-fleets")
_CAPACITIES_KWH = (15, 20, 25, 30)


def reproduce(quick: bool, progress: Progress) -> Page:
    solved = {name: solve(name, progress=progress) for name in _CASES}
    plain, cyclic, two_fleets, _ = solved.values()
    individual = load_scenario("gb-storage", {"fleet.homes.sample": 1000} if quick else {})
    replanning = load_scenario("gb-storage-receding", {"days": 1} if quick else {})
    naive, receding = compare(individual, progress=progress), compare(replanning, progress=progress)
    equilibria = {name: each.summary for name, each in solved.items()}
    scores = scores_of(PRESENTATION)
    parts: list[TextTable | Chart] = [
        side_by_side("The four equilibria", equilibria, scores),
        side_by_side("Individual devices on gb-storage", naive.results, scores),
        side_by_side("The receding horizon", receding.results, scores),
        _by_round(plain, "Figure 3: demand in each round"),
        *retitled(
            plain,
            policy="Figure 4: the best power",
            paths="Figure 5: stored energy",
            price="Figure 6: the price",
            profit="Figure 7: profit by starting charge",
        ),
        *retitled(cyclic, paths="Figure 8: stored energy under the cyclic cost"),
        _by_capacity(cyclic),
        _by_round(two_fleets, "Figure 10: demand in each round, with two fleets"),
        *retitled(two_fleets, profit="Figure 11: profit of the two fleets"),
        *retitled(receding, profit_by_kind="Figure 12: profit against the forecast's error"),
        *retitled(naive, demand="Naive devices, which answer the price without storage"),
    ]
    answer = (
        f"Storage lowers the peak from {plain.peak_without_storage_mw:,.0f} to "
        f"{plain.peak_demand_mw:,.0f} MW, in {plain.iterations} rounds of the solver."
    )
    return Page("De Paola, Angeli and Strbac, reproduced", answer, parts)


def _by_round(result: Result, title: str) -> Chart:
    data = result.data
    demand_gw = (data["storage_by_round"] + data["inflexible_demand"]) / 1000
    names = (f"round {each}" for each in data["round"].values)
    traces = lines(names, data["hour"], demand_gw.values)
    before = line("no storage", data["hour"], data["inflexible_demand"] / 1000, BASELINE)
    caption = "After the first few, the rounds lie on top of each other."
    name = title.partition(":")[0].replace(" ", "_")
    return Chart(name, title, caption, single(*traces, before), day_axes("Demand (GW)"))


def _by_capacity(cyclic: Result) -> Chart:
    scenarios = (
        load_scenario("gb-storage-cyclic", {"fleet.homes.capacity_kwh": kwh})
        for kwh in _CAPACITIES_KWH
    )
    profits = [solve(scenario).data["profit"].values[0] for scenario in scenarios]
    names = (f"{kwh} kWh" for kwh in _CAPACITIES_KWH)
    return replace(
        next(retitled(cyclic, profit="Figure 9: cyclic profit by capacity")),
        caption="Each capacity is an equilibrium of its own, at the same power.",
        frames=single(*lines(names, cyclic.data["start"], profits)),
        layout=axes("Starting charge (share of capacity)", "Profit (£/day)"),
    )
