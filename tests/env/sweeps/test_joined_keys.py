"""Fields that one `--vary` moves together, and a sweep's first screen. Outcomes are made up."""

import csv
import io
import sys

import pytest

from prosumer_env import InputError, load_result, load_scenario, sweep
from prosumer_env.cli.options import parse_tuples
from prosumer_env.sweeps.cluster import Cluster
from prosumer_env.sweeps.plan import keys_in
from prosumer_env.sweeps.task import Outcome

BATTERY = {"capacity_kwh": 10, "power_kw": 5}
A, B = "population.pv+grid.agents", "population.b.agents"


@pytest.fixture(scope="module")
def two():
    groups = [
        {"name": name, "buses": [3, 9], "agents": 1, "battery": BATTERY}
        for name in ("pv+grid", "b")
    ]
    return load_scenario("ieee14", {"population": groups})


@pytest.fixture(autouse=True)
def made_up(monkeypatch):
    """Every run saves a dollar for each of the first population's agents."""

    def outcome(scenario):
        count = scenario.population[0].agents
        own = {
            "currency": "€",
            "daily_saving": float(count),
            "daily_gains": {"homes": 2.0 * count, "other_load": -1.0 * count},
            "net_peak_mw": 100.0 + count,
            "net_peak_without_storage_mw": 400.0,
            "populations": {g.name: {"devices": 2 * g.agents} for g in scenario.population},
        }
        return Outcome({"equilibrium": own, "results": {"x": own, "y": own}})

    def run(_, tasks):
        return ((key, outcome(task.args[0])) for key, task in tasks.items())

    monkeypatch.setattr(Cluster, "run", run)


def drawn(result, **choices):
    figure = result.figures(**choices)["daily_saving"]
    return figure.layout.xaxis.title.text, list(figure.data[0].x), list(figure.data[0].y)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("0:900, 300 : 600", [[0, 900], [300, 600]]),
        ("10:20:30", [[10, 20, 30]]),
        ("flat:a b.csv", [["flat", "a b.csv"]]),
        ("'17:00':1,'C:\\a,b.csv':2", [["17:00", 1], ["C:\\a,b.csv", 2]]),
        ('[2, 3]:{file = "a:b"},[]:""', [[[2, 3], {"file": "a:b"}], [[], ""]]),
    ],
)
def test_colons_and_commas_separate_values_except_within_quotes_and_brackets(text, rows):
    assert parse_tuples(text) == rows


@pytest.mark.parametrize(
    "keys", [[A], [A, B], [B, A], ["days", "seed", A], ["tariffs.day+night.buy", "days"]]
)
def test_a_plus_joins_keys_unless_it_is_in_a_name(two, keys):
    assert keys_in("+".join(keys), two) == keys


def test_numbers_of_agents_that_move_together_are_charted_by_their_share(two):
    result = sweep(two, 1, {f"{A}+{B}": [(0, 900), (450, 450), (900, 0)]}, job="compare")
    assert [run["settings"] for run in result.runs][:2] == [{A: 0, B: 900}, {A: 450, B: 450}]
    assert drawn(result) == ("% of batteries in 'pv+grid'", [0, 50, 100], [0, 450, 900])
    figure = result.figures(agents="y")["daily_gains"]
    assert {line.name: line.y[-1] for line in figure.data} == {"homes": 1800, "other load": -900}
    assert figure.layout.yaxis.title.text == "Who gains (€/day)"


def test_one_number_of_agents_is_charted_as_the_batteries_in_all(two):
    result = sweep(two, 1, {A: [10, 20, 30], B: [100, 1000]}, job="compare")
    assert drawn(result, setting=1000) == ("Batteries in all", [2020, 2040, 2060], [10, 20, 30])


def test_other_joined_keys_are_charted_against_the_first(two):
    result = sweep(two, 1, {f"days+{A}": [(1, 30), (2, 20)], "seed": [0, 5]}, job="compare")
    assert len(result.runs) == 4
    assert drawn(result, setting=5) == ("days", [1, 2], [30, 20])


@pytest.mark.parametrize(
    ("vary", "said"),
    [
        ({"days+seed": [(1, 2), (3,)]}, "takes 2 values at a time"),
        ({"days+seed": [1, 2]}, "takes 2 values at a time"),
        ({"days+seed": [(1, 2)], "days": [3]}, "varied twice"),
    ],
)
def test_values_that_do_not_fit_their_keys_are_refused(two, vary, said):
    with pytest.raises(InputError, match=said):
        sweep(two, 1, vary)


def test_a_time_without_quotes_is_refused_with_the_remedy(cli):
    assert cli("sweep", "--vary", "days+start=1:2020-01-01T00:00").refused("quotes")


def test_a_long_sweep_fits_one_screen_and_scores_csv_holds_every_row(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("TTY_COMPATIBLE", "0")
    values = ",".join(f"{10 * n}:=a{n}" for n in range(1, 31))
    job = "sweep", "--job", "compare", "--vary", f"population.0.agents+population.0.name={values}"
    lines = cli(*job, "--out", "o").out.splitlines()
    assert len(lines) <= 45
    assert max(map(len, lines[:-1])) <= 80
    assert lines[0].startswith("Saving (€/day) is highest for")
    assert (sum("──" in line for line in lines), "(lines left out)" in lines) == (1, True)
    assert "(lines left out)" not in cli(*job, "--all").out
    rows = list(csv.DictReader(io.StringIO((tmp_path / "o" / "scores.csv").read_text("utf-8-sig"))))
    assert len(rows) == 2 * len(load_result("o").runs) == 60
    assert list(rows[-1].values())[:4] == ["300", "'=a30", "y", "0"]
