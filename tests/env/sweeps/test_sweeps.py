import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from warnings import catch_warnings

import numpy as np
import psutil
import pytest
from distributed import Client
from scipy import stats

from prosumer_env import InputError, load_result, load_scenario, simulate, solve, sweep
from prosumer_env.sweeps.cluster import Cluster
from prosumer_env.sweeps.plan import plan_runs
from prosumer_env.sweeps.task import Job, Outcome
from support import COARSE, COMMAND, coarse

POWER = "population.prosumers.battery.power_kw"


def test_a_local_sweep_reports_failures_saves_runs_and_skips_them_later(cli, tmp_path):
    job = "sweep", *COARSE, "--days", 2, "--vary", f"{POWER}=10,-1,30", "--out", "o"
    finished = cli(*job, "--seeds", 3, "--json")
    printed = json.loads(finished.out)
    assert finished.status == 2
    assert [(run["settings"][POWER], run["seed"]) for run in printed["runs"]] == [
        (power, seed) for power in (10, 30) for seed in range(3)
    ]
    assert [run["settings"] for run in printed["failed"]] == [{POWER: -1}] * 3
    last, alone = printed["runs"][-1], simulate(coarse(seed=2)).summary
    assert {key: last[key] for key in alone} == alone
    assert load_result(tmp_path / "o" / "runs" / f"{last['key']}.nc").summary == alone

    costs = [run["generation_cost"] for run in printed["runs"][:3]]
    low, high = stats.t.interval(0.95, 2, np.mean(costs), stats.sem(costs))
    assert printed["by_setting"][0]["half_width"]["generation_cost"] == pytest.approx(
        (high - low) / 2
    )
    assert "95% confidence" in (tmp_path / "o" / "report.html").read_text("utf-8")

    again = json.loads(cli(*job, "--seeds", 3, "--json").out)
    assert (again["skipped"], again["runs"]) == (6, printed["runs"])
    assert cli(*job, "--days", 3).refused("another scenario")


def test_the_local_cluster_listens_on_loopback_only_and_survives_a_run_that_fails():
    hosts = set()

    def look(task, done, total):
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            hosts.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")

    scenario = coarse(**{"population.prosumers.agent": "value-iteration"})
    result = sweep(scenario, 1, {"solver.max_iterations": [1, 100]}, workers=1, progress=look)
    assert hosts == {"127.0.0.1"}
    assert (len(result.runs), [run["status"] for run in result.failed]) == (1, [3])


def test_a_sweep_that_cannot_start_is_refused(cli):
    assert cli("sweep", "--vary", "dayz=1,2").refused("Did you mean 'days'")
    assert cli("sweep", "--seeds", 0).refused("1 seed or more")
    assert cli("sweep", "--job", "solv").refused("Did you mean 'solve'")
    assert cli("sweep", "--workers", 0).refused("--workers")
    assert cli("sweep", "--wait", -1).refused("--wait")


def test_each_job_gives_its_own_output_and_keeps_its_own_runs(cli, tmp_path):
    small = {"days": 1, "solver.charge_points": 41}
    scenario, vary = coarse(**small), {POWER: [10, 30]}
    solved = sweep(scenario, 1, vary | {"solver.max_iterations": [1, 99]}, job="solve", out="o")
    assert [run["status"] for run in solved.failed] == [3, 3]
    alone = solve(coarse(**small, **{"solver.max_iterations": 99})).summary
    assert {key: solved.runs[1][key] for key in alone} == alone
    assert load_result("o").summary == solved.summary
    page = (tmp_path / "o" / "report.html").read_text("utf-8")
    assert "95% confidence" not in page

    with pytest.raises(InputError, match="another scenario or command"):
        sweep(scenario, 2, vary, job="compare", out="o")
    for finished in (tmp_path / "o").glob("*.*"):
        finished.unlink()  # As if the sweep had been stopped before its end.
    compared = sweep(scenario, 2, vary | {"solver.max_iterations": [99]}, job="compare", out="o")
    assert compared.skipped == 0
    homes = [run["results"]["belief"]["populations"]["prosumers"] for run in compared.runs[:2]]
    bills = [each["daily_bill"] for each in homes]
    mean, half_width = (
        compared.by_setting[0][key]["results"]["belief"]["populations"]["prosumers"]["daily_bill"]
        for key in ("mean", "half_width")
    )
    assert [mean - half_width, mean + half_width] == pytest.approx(
        stats.t.interval(0.95, 1, np.mean(bills), stats.sem(bills))
    )
    assert [trace.name for trace in compared.figures()["price_gap"].data] == list(
        compared.runs[0]["results"]
    )
    varied = "--vary", f"{POWER}=10,30", "--vary", "solver.max_iterations=99"
    shown = cli(
        "sweep",
        *COARSE,
        "--set",
        "solver.charge_points=41",
        "--days",
        1,
        "--seeds",
        2,
        *varied,
        "--job",
        "compare",
        "--out",
        "o",
        "--all",
    )
    assert f"{mean:,.2f} ± {half_width:,.2f}" in shown.out
    in_tables = [line for line in shown.out.splitlines() if "  " in line or "──" in line]
    assert max(map(len, in_tables)) <= 80
    assert not any(POWER in line for line in in_tables)


def test_the_first_table_compares_tariffs_by_saving_peak_curtailment_and_bills(cli, monkeypatch):
    found = {"iterations": 23, "largest_effect": 33.0, "daily_generation_cost": 657_276.0}
    found |= {"daily_saving": 27_237.0, "peak_demand_mw": 2696.5, "daily_curtailed_mwh": 2523.6}
    found |= {"daily_bill": {"homes": -0.17}, "idle_daily_bill": {"homes": 0.16}}
    monkeypatch.setattr(Cluster, "run", lambda _, tasks: ((key, Outcome(found)) for key in tasks))
    vary = "--vary", "population.homes.tariff=wholesale,net-metering"
    shown = cli("sweep", "ieee14-homes", "--job", "solve", "--days", 7, *vary, "--all").out
    rows = [line.split()[1:] for line in shown.splitlines() if line.startswith("net-metering")]
    assert sorted(rows[0]) == ["-0.17", "0.16", "2,523.6", "2,696.5", "27,237", "33"]
    assert rows[-1] == ["23"]
    assert "confidence" not in shown


def test_the_keys_of_saved_simulations_are_as_released():
    scenario = coarse(seed=4)
    (key,) = plan_runs(Job("simulate"), scenario, 1, {}).scenarios
    assert key == f"{coarse(seed=0).fingerprint()[:16]}-seed4"


def test_the_sweeps_own_file_leaves_a_years_series_to_the_runs_files(tmp_path, monkeypatch):
    year = {str(bus): [30.0] * 8784 for bus in range(14)}
    found = {"equilibrium": {"lmp": year, "iterations": 9}, "results": {"idle": {"day": [1.0]}}}
    monkeypatch.setattr(Cluster, "run", lambda _, tasks: ((key, Outcome(found)) for key in tasks))
    result = sweep(coarse(), 3, job="compare", out=tmp_path)
    assert result.runs[0]["equilibrium"]["lmp"] == year
    stored = load_result(tmp_path).runs[0]
    assert stored["equilibrium"] == {"iterations": 9, "left_out": ["lmp"]}
    assert stored["results"] == found["results"]
    assert (tmp_path / "results.nc").stat().st_size < 100_000


def test_users_text_stays_text_in_a_sweeps_page(tmp_path, monkeypatch):
    found = {"days": 2, "daily_bill": {"<img src=a>": 1.0, "b": 2.0}}
    monkeypatch.setattr(Cluster, "run", lambda _, tasks: ((key, Outcome(found)) for key in tasks))
    result = sweep(coarse(), 1, {"population.0.name": ["<img src=b>", "c"]}, out=tmp_path)
    assert "<img src=" not in (tmp_path / "report.html").read_text("utf-8").split("<script>")[0]
    first = result.figures()["daily_bill"].data[0]
    assert (first.name, first.x[0]) == ("&lt;img src=a&gt;", "&lt;img src=b&gt;")


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
@pytest.mark.parametrize("limit", ["affinity", "variable"])
def test_the_local_cluster_keeps_to_the_cores_that_the_user_allows(monkeypatch, request, limit):
    cores = os.sched_getaffinity(0)
    request.addfinalizer(lambda: os.sched_setaffinity(0, cores))
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    if limit == "affinity":
        os.sched_setaffinity(0, {min(cores)})
    else:
        monkeypatch.setenv("NUMBA_NUM_THREADS", "1")

    def where():
        time.sleep(0.1)
        return os.getpid(), os.environ["NUMBA_NUM_THREADS"]

    (place,) = {place for _, place in Cluster(None, None, 0).run(dict.fromkeys("abcd", where))}
    assert place[1] == "1"


class Dask:
    """A scheduler and its workers, as processes on loopback."""

    def __init__(self, stack, folder):
        self._stack, self._folder, contact = stack, folder, folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", contact)
        while not (contact.exists() and contact.read_text().endswith("}")):
            assert self.scheduler.poll() is None
            time.sleep(0.05)
        self.address = json.loads(contact.read_text())["address"]

    def worker(self, threads=1, preload="import dask"):
        options = "--nthreads", str(threads), "--no-nanny", "--preload", preload
        return self._start("worker", self.address, *options)

    def wait_for(self, workers):
        with Client(self.address, set_as_default=False) as client:
            deadline = time.monotonic() + 90
            while len(client.nthreads()) != workers:
                assert time.monotonic() < deadline
                time.sleep(0.05)

    def _start(self, *arguments):
        loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", "dask", *arguments, *loopback]
        process = subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process


@pytest.fixture
def dask(tmp_path):
    with ExitStack() as stack:
        yield Dask(stack, tmp_path)


def test_a_real_cluster_loses_a_worker_and_gives_the_same_results(dask, tmp_path):
    series = tmp_path / "load.csv"
    series.write_text("time,mw\n" + "".join(f"2024-05-20 {h:02}:00,{70 + h}\n" for h in range(24)))
    changes = {"split": 0.05, "days": 30, "population.consumers.load.profile": {"file": series}}
    scenario, workers = load_scenario("ieee14", changes), [dask.worker(2), dask.worker(2)]
    dask.wait_for(2)

    def interfere(task, done, total):
        series.unlink(missing_ok=True)  # Workers must not need the user's disk.
        if done == 1:
            workers[0].kill()

    result = sweep(scenario, 8, scheduler=dask.address, progress=interfere)
    assert workers[0].poll() is not None
    assert not result.failed
    for seed, run in enumerate(result.runs):
        alone = simulate(scenario.model_copy(update={"seed": seed})).summary
        assert {key: run[key] for key in alone} == alone
    assert seed == 7


def test_a_worker_checks_ac_flows_without_the_grids_file(tmp_path):
    import pandapower.networks

    pandapower.to_json(pandapower.networks.case14(), str(grid := tmp_path / "grid.json"))
    scenario = coarse(days=1, **{"grid.case": grid, "grid.ac_check": [18]})
    alone = simulate(scenario).ac_check
    result = sweep(scenario, progress=lambda *_: grid.unlink(missing_ok=True))
    assert not result.failed
    assert result.runs[0]["ac_check"] == alone


def test_a_cluster_without_a_worker_of_this_release_is_refused(cli, dask):
    job = "sweep", *COARSE, "--days", 1, "--scheduler", dask.address
    with pytest.warns(UserWarning, match="has no worker. Waiting up to 0.5 s"):
        assert cli(*job, "--wait", 0.5).refused("none came in 0.5 s", "dask worker")

    missing = dask.worker(preload="import sys; sys.modules['prosumer_env'] = None")
    dask.wait_for(1)
    assert cli(*job).refused("worker at", "cannot import prosumer-env")
    missing.kill()
    dask.wait_for(0)

    def join_late(task, done, total):
        dask.worker(preload="import prosumer_env; prosumer_env.__version__ = '0.9.0'")

    with (
        pytest.raises(InputError, match=r"runs prosumer-env 0\.9\.0"),
        catch_warnings(action="ignore"),
    ):
        sweep(coarse(), scheduler=dask.address, progress=join_late, wait_s=90)


def test_a_cluster_that_goes_midway_gives_one_error_and_keeps_the_finished_runs(dask, tmp_path):
    shelf = tmp_path / "o" / "runs"
    job = [*COMMAND, "sweep", *COARSE, "--days", "2", "--seeds", "100", "--out", shelf.parent]
    job += ["--scheduler", dask.address, "--wait", "1"]

    def messages_after_losing(victim):
        dask.wait_for(1)
        saved = set(shelf.glob("*.nc"))
        process = subprocess.Popen(job, stderr=subprocess.PIPE, text=True)
        while not set(shelf.glob("*.nc")) - saved:
            assert process.poll() is None, process.communicate()
            time.sleep(0.02)
        victim.kill()
        messages = process.communicate()[1].splitlines()
        assert process.returncode == 2, messages
        kept = [load_result(path).days for path in shelf.glob("*.nc")]
        assert f"keeps {len(kept)} finished run" in messages[-1]
        return messages

    warning, error = messages_after_losing(dask.worker())
    assert "Waiting up to 1 s" in warning
    assert "lost all its workers" in error
    dask.worker()
    messages = messages_after_losing(dask.scheduler)
    assert ["has gone" in message for message in messages] == [True], "\n".join(messages)
