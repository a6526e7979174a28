import json

import pytest

from homes import few_homes, small_crowd
from prosumer_env import InputError, compare, evaluate, load_scenario, train
from prosumer_env.progress import silent
from prosumer_env.reproduction import leaderboard, manual
from prosumer_env.rl.batches.crowd import Groups
from prosumer_env.rl.batches.home import Homes
from prosumer_env.rl.training import on_weeks
from prosumer_env.rl.training.standardised import StandardisedBatch


@pytest.mark.no_cover
def test_a_short_training_learns_and_reports_the_test_weeks(tmp_path):
    scenario = few_homes(140, tariff="wholesale")
    result = train(scenario, steps=400_000, out=tmp_path)
    assert result.profit_share == evaluate(result.policy, scenario).profit_share
    picked = evaluate(result.policy, scenario, "validation").profit_share
    assert picked == result.validation_profit_share == result.data["learning_curve"].max()
    assert result.profit_share > evaluate("self-consumption", scenario).profit_share + 0.15


@pytest.mark.filterwarnings("ignore:No trained policy")
@pytest.mark.parametrize("live", [False, True])
@pytest.mark.no_cover
def test_training_keeps_to_its_weeks_and_meets_the_test_weeks_last(tmp_path, monkeypatch, live):
    started, practising = [], []

    def spy(owner, name, note):
        real = getattr(owner, name)

        def noting(*arguments):
            note(*arguments)
            return real(*arguments)

        monkeypatch.setattr(owner, name, noting)

    spy(Homes, "play", lambda batch, homes, weeks, _: started.append(set(weeks)))
    spy(Groups, "play", lambda batch, weeks, *_: started.append(set(weeks)))
    spy(StandardisedBatch, "start", lambda *_: practising.append(len(started)))
    monkeypatch.setitem(on_weeks._LEARNERS, "ppo", 16)
    train(few_homes(), steps=3000, live=live, out=tmp_path)
    assert len(practising) > 1
    assert set().union(*(started[index] for index in practising)) <= {2, 4, 5, 6, 8}
    tests = 2  # The policy that was picked, and the untrained one.
    assert set().union(*started[-tests:]) == {3, 7}
    assert set().union(*started[:-tests]) - {2, 4, 5, 6, 8} == {9}


@pytest.mark.no_cover
def test_a_short_live_training_saves_the_market_money_and_reports_the_test_weeks(tmp_path):
    scenario = small_crowd(70)
    result = train(scenario, steps=250_000, live=True, out=tmp_path)
    scored = evaluate(result.policy, scenario, live=True)
    assert (result.saving_share, result.profit_share) == (scored.saving_share, scored.profit_share)
    assert result.validation_saving_share == result.data["saving_curve"].max()
    assert result.saving_share > result.untrained_saving_share + 0.3
    assert compare(small_crowd(21), [result.policy]).results[result.policy]["saving_share"] > 0.2


def test_a_training_that_gains_nothing_says_so_and_scores_both_on_the_test_weeks(tmp_path):
    with pytest.warns(UserWarning, match="the untrained one is saved"):
        result = train(few_homes(), steps=1, out=tmp_path)
    assert result.picked_at_step == 0
    assert result.untrained_profit_share == result.profit_share != result.validation_profit_share


def test_a_run_too_short_to_validate_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match="Set days to 70 or more"):
        train(few_homes(10), out=tmp_path / "o")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:No trained policy")
def test_the_leaderboard_resumes_and_writes_the_manuals_table(tmp_path, monkeypatch):
    belief, sac = leaderboard.Entrant("belief"), leaderboard.Entrant("sac", 1)
    monkeypatch.setattr(leaderboard, "TARIFFS", ["wholesale"])
    monkeypatch.setattr(leaderboard, "HOME_ENTRANTS", [belief, sac])
    monkeypatch.setattr(leaderboard, "CROWD_ENTRANTS", [belief, sac._replace(task="Crowd-v0")])
    monkeypatch.setattr(leaderboard, "MEAN_FIELD_ENTRANTS", [leaderboard.Entrant("timer")])
    page = leaderboard.reproduce(tmp_path, True, silent)
    drawn, rows, homes = ({name: cells for name, *cells in table.rows} for table in page.parts)
    third = evaluate(
        "belief", load_scenario(small_crowd(70), {"population.homes.agents": 6000}), live=True
    )
    home = few_homes(tariff="wholesale", buses=[2], **{"homes.columns": ["home1"]})
    assert rows["belief"][5] == f"{third.saving_share:.3f}" != rows["belief"][0]
    timers = json.loads((tmp_path / "MeanField-v0/timer/scores.json").read_bytes())["scores"]
    low, high = timers["congested_saving_share_interval"]
    assert drawn["timer"][2] == f"{timers['congested_saving_share']:.3f} ({low:.2f} to {high:.2f})"
    assert homes["belief"] == [f"{evaluate('belief', home).profit_share:.3f}"]
    assert all("±" in cell for cell in rows["SAC trained live, 1 steps"] + homes["SAC, 1 steps"])

    for job in "train", "evaluate":
        monkeypatch.setattr(leaderboard, job, lambda *_, **__: pytest.fail("It ran again."))
    assert leaderboard.reproduce(tmp_path, True, silent) == page

    path = tmp_path / "page.md"
    path.write_text(f"Before\n{manual.BEGIN}\nstale\n{manual.END}\nAfter\n")
    manual.write_into(path, page)
    lines = path.read_text("utf-8").splitlines()
    assert (lines[0], lines[-1], "stale" in lines) == ("Before", "After", False)
    assert f"| belief | {' | '.join(rows['belief'])} |" in lines
    path.write_text("No marks")
    with pytest.raises(InputError, match="no place"):
        manual.write_into(path, page)
