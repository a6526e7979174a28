import numpy as np
import pytest

from homes import few_homes
from prosumer_env import InputError, compare, evaluate, load_scenario, train
from prosumer_env.progress import silent
from prosumer_env.reproduction import leaderboard, manual
from prosumer_env.rl.batches.chance import Chance
from prosumer_env.rl.batches.home import Homes
from prosumer_env.rl.evaluation.week_runs import WeekRun
from prosumer_env.rl.tasks.homes import open_task
from prosumer_env.rl.training import on_weeks
from prosumer_env.rl.training.lessons import Lessons
from prosumer_env.rl.training.live_weeks import LiveWeeks


def test_a_short_training_learns_and_reports_the_test_weeks(tmp_path):
    scenario = few_homes(140, tariff="wholesale")
    result = train(scenario, steps=400_000, out=tmp_path)
    assert result.profit_share == evaluate(result.policy, scenario).profit_share
    picked = evaluate(result.policy, scenario, "validation").profit_share
    assert picked == result.validation_profit_share == result.data["learning_curve"].max()
    assert result.profit_share > evaluate("self-consumption", scenario).profit_share + 0.15


@pytest.mark.parametrize("live", [False, True])
def test_training_keeps_to_its_weeks_and_meets_the_test_weeks_last(tmp_path, monkeypatch, live):
    started, practising = [], []

    def spy(owner, name, note):
        real = getattr(owner, name)

        def noting(*arguments):
            note(*arguments)
            return real(*arguments)

        monkeypatch.setattr(owner, name, noting)

    spy(Homes, "play", lambda batch, episodes, _: started.append(set(episodes.weeks)))
    spy(WeekRun, "begin", lambda run, *_: started.append({run._week}))
    spy(Lessons, "start", lambda *_: practising.append(len(started)))
    monkeypatch.setitem(on_weeks._LEARNERS, "ppo", 16)
    train(few_homes(), steps=3000, live=live, out=tmp_path)
    assert len(practising) > 1
    assert set().union(*(started[index] for index in practising)) <= {2, 4, 5, 6, 8}
    tests = 2 if live else 1
    assert set().union(*started[-tests:]) == {3, 7}
    assert set().union(*started[:-tests]) - {2, 4, 5, 6, 8} == {9}


def test_live_learners_move_the_prices_as_the_whole_population_would():
    prices = []
    for size in 4, 12:
        practice = LiveWeeks(open_task(few_homes()), size)
        practice.start({0: Chance(np.random.default_rng(0))}, {})
        practice.step(np.ones(size))
        prices.append(practice._run.prices[335:337])
    assert prices[0] == pytest.approx(prices[1])
    week = next(w for w in range(2, 9) if (practice._task.lmp[168 * w - 1] == prices[0][0]).all())
    assert (prices[0][1] > practice._task.lmp[168 * week] + 0.1).all()


def test_a_run_too_short_to_validate_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match="Set days to 70 or more"):
        train(few_homes(10), out=tmp_path / "o")
    assert not list(tmp_path.iterdir())


def test_the_leaderboard_resumes_and_writes_the_manuals_table(tmp_path, monkeypatch):
    monkeypatch.setattr(leaderboard, "TARIFFS", ["wholesale"])
    monkeypatch.setattr(leaderboard, "ALGORITHMS", ["sac"])
    page = leaderboard.reproduce(tmp_path, True, silent)
    rows = {name: cells for name, *cells in page.parts[0].rows}
    changes = {"population.homes.tariff": "wholesale", "split": 1e-6, **leaderboard.QUICK.changes}
    scenario = load_scenario("ieee14-homes", changes)
    live = compare(load_scenario(scenario, leaderboard.QUICK.live), ["belief"]).results["belief"]
    expected = evaluate("belief", scenario).profit_share, live["saving_share"]
    assert rows["belief"] == [f"{share:.3f}" for share in expected]
    assert all("±" in cell for cell in rows["SAC, 1 steps"])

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
