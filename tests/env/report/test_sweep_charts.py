"""A sweep's charts, drawn from made-up outcomes."""

import numpy as np
import pytest

from prosumer_env import sweep
from prosumer_env.report.contents import charts
from prosumer_env.report.presentation import Presentation, Reference, Score
from prosumer_env.sweeps.cluster import Cluster
from prosumer_env.sweeps.task import Outcome
from support import coarse

AGENTS = "population.prosumers.agents"
PRESENTATION = Presentation(
    *("", "", ""),
    scores={"share": Score("Share", "{:.1f}"), "peak": Score("Peak", "{}")},
    verdict=str,
    charts=iter,
    references={"peak": Reference("bare_peak", "bare")},
)


@pytest.fixture
def swept(monkeypatch):
    def draw(vary, herding=lambda count: 0.5, **in_each_run):
        def outcome(scenario):
            count = scenario.population[1].agents
            steady = {"share": 1.0, "peak": scenario.days + count} | in_each_run
            results = {"steady": steady, "herd": steady | {"share": herding(count)}}
            return Outcome({"equilibrium": {"bare_peak": 7.0}, "results": results})

        def run(_, tasks):
            return ((key, outcome(task.args[0])) for key, task in tasks.items())

        monkeypatch.setattr(Cluster, "run", run)
        result = sweep(coarse(), 1, vary, job="compare")
        return {chart.name: chart for chart in charts(result, PRESENTATION)}

    return draw


def lines(figure):
    return {each.name: (list(each.x), list(each.y)) for each in figure.data if not each.text}


def test_each_kind_is_a_line_against_the_number_with_its_reference_behind(swept):
    drawn = swept({AGENTS: [3000, 100, 1000]})
    figure, counts = drawn["peak"].figure(), [100, 1000, 3000]
    assert list(drawn) == ["peak", "share"]
    assert figure.layout.xaxis.type == "log"
    peaks = counts, [102, 1002, 3002]
    assert lines(figure) == {"steady": peaks, "herd": peaks, "bare": (counts, [7] * 3)}
    own = swept({AGENTS: [100, 200]}, bare_peak=8.0)["peak"].figure()
    assert (own.layout.xaxis.type, lines(own)["bare"][1]) == ("linear", [8, 8])


def test_a_kind_far_below_zero_leaves_the_others_readable_and_keeps_its_values(swept):
    figure = swept({AGENTS: [100, 200, 300]}, {100: 0.9, 200: -0.2, 300: -31.0}.get)[
        "share"
    ].figure()
    low, high = figure.layout.yaxis.range
    assert -1 < low < -0.2 < 1 < high < 1.2
    assert lines(figure)["herd"][1] == [0.9, -0.2, -31]
    (written,) = (each for each in figure.data if each.text)
    assert np.array(written.text)[np.array(written.y) > low].tolist() == ["-31.0"]
    assert swept({AGENTS: [100, 200]}, lambda _: -0.8)["share"].figure().layout.yaxis.range is None


def test_other_keys_pick_a_frame_and_names_stay_categories(swept):
    chart = swept({"days": [1, 2], AGENTS: [100, 200, 300]})["peak"]
    assert [lines(chart.figure(days))["herd"][1][0] for days in (1, 2)] == [101, 102]
    named = swept({"population.0.name": ["b", "a"]})["share"].figure()
    assert (named.layout.xaxis.type, lines(named)["herd"][0]) == ("category", ["b", "a"])
