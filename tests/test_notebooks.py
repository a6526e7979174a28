"""The notebooks of `examples/`, run afresh. Each test holds what its notebook's prose claims."""

import re

import numpy as np
import pytest

from docs import notebooks
from support import ROOT, by_hour, dated_answers, reference

pytestmark = pytest.mark.no_cover  # Whole years would slow down under it, and add few lines.

REFRESH = "Run docs/notebooks.py."
NUMBER = r"-?\d[\d,]*(?:\.\d+)?"


def shown(notebook):
    """The text of each output. That of a plot is its titles."""
    outputs = (output for cell in notebook["cells"] for output in cell.get("outputs", []))
    forms = (output.get("data") or {"text/plain": output["text"]} for output in outputs)
    return "\n".join("".join(form.get("text/html") or form["text/plain"]) for form in forms)


def numbers(text):
    return [float(number.replace(",", "")) for number in re.findall(NUMBER, text)]


def run(name, slack=0.011):
    """A notebook's variables, once its stored outputs prove to be those of a new run."""
    notebook, variables = notebooks.run(name)
    new, stored = shown(notebook), shown(notebooks.read(name))
    assert re.sub(rf"{NUMBER}|\s", "", stored) == re.sub(rf"{NUMBER}|\s", "", new), REFRESH
    assert numbers(stored) == pytest.approx(numbers(new), rel=0.02, abs=slack), REFRESH
    return variables


def test_in_the_papers_study_beliefs_settle_and_yesterdays_prices_herd():
    found = run("paper-study", slack=0.5)  # Herding amplifies the rounding of another processor.
    expected, scores = by_hour(reference("ieee14")["lmp"]), found["scores"]
    assert by_hour(found["equilibrium"].lmp) == pytest.approx(expected, abs=0.002)
    belief, told, herd, _ = (scores.loc[kind] for kind in found["kinds"])
    assert belief.profit_share > 0.95 * told.profit_share > 0.85
    assert max(herd.profit_share, herd.saving_share) < 0
    gaps = found["result"].data["price_gap"][:, 14:]
    assert gaps.sel(agents="belief").max() < 0.1
    assert gaps.sel(agents="value-iteration-yesterday").min() > 3 * herd.price_gap


def test_over_a_year_of_own_files_learners_save_in_every_month():
    found = run("own-year")
    best, learned = (found["monthly"][name] for name in ("perfect foresight", "learned beliefs"))
    assert 0.9 < found["learned"]["saving_share"] < 1
    assert learned.min() > 0
    assert best.idxmax() in (8, 9)
    assert (best - learned).idxmax() == 1
    assert found["data"]["equilibrium_binding_hours"].values.argmax() == 1  # From bus 1 to 3.
    midday, evening = np.median(found["prices"][:, [11, 19]], axis=0)
    assert midday < 80 < evening  # The peaking plant's least cost lies between.


def test_the_tariffs_savings_are_the_planners_and_pull_apart():
    found = run("tariffs")
    table, months = found["table"], {start: month for month, start in found["weeks"].items()}
    for answer in dated_answers("ieee14-homes"):
        saving = table["grid"][months[answer["start"]], answer["tariff"]]
        assert 66_000 * saving == pytest.approx(answer["daily_saving"], abs=25)
    for week in (table.loc[month] for month in months.values()):
        assert week["grid"].idxmax() == week["owner"].idxmin() == "wholesale"
        assert week["owner"].idxmax() == "net-metering"
    before, after = table.loc["April", "net-metering"], found["savings"](found["evening"])
    assert after["owner"] == pytest.approx(before["owner"], abs=0.005)
    assert after["grid"] > 2 * before["grid"]


def test_the_trained_policy_lies_between_the_rule_of_thumb_and_the_planner():
    found = run("policy", slack=0.1)  # Training, like herding, amplifies rounding.
    timer, rule, policy, planner = found["scores"]["profit_share"]
    assert timer + 0.3 < rule < policy < planner - 0.05
    assert policy == pytest.approx(found["trained"].profit_share, abs=0.005)
    assert found["result"].data.sizes["week"] == 4


def test_ppo_in_the_crowd_lies_between_those_who_take_prices_and_those_who_bid():
    rule, planner, policy, bidding = run("crowd", slack=0.1)["scores"]["saving_share"]
    assert max(rule, planner) + 0.2 < policy < bidding


def test_in_two_rounds_of_fictitious_play_a_herd_forms_and_breaks():
    """This runs a shortened notebook, so it holds only the first two rounds' claims."""
    changes = [
        ("= 8, 340_000", "= 2, 250_000"),
        ('load_scenario("ieee14-crowd")', 'load_scenario("ieee14-crowd", {"days": 182})'),
        ("16, 64, 256, 1024, 4096", "16, 64"),
    ]
    _, found = notebooks.run("fictitious-play", changes)
    herd, mixed = found["rounds"].to_dict("records")
    assert mixed["at least"] < mixed["at most"] < herd["at least"] < herd["at most"]
    assert mixed["saving_share"] > herd["saving_share"] + 0.1
    assert np.corrcoef(*found["mean_charges"].values())[0, 1] > 0.8


@pytest.mark.parametrize("name", notebooks.NOTEBOOKS)
def test_a_notebook_is_stored_small_with_its_plots_and_no_paths(name):
    text, images = notebooks.page(name)
    assert len(images) >= 2
    assert notebooks.NOTEBOOKS[name].stat().st_size < 150_000
    assert str(ROOT) not in text
    assert not re.search(r"/(tmp|home|Users)/| at 0x", text)
