import json
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
from distributed import Client
from scipy import stats

from prosumer_env import load_result, load_scenario, simulate, sweep
from support import COARSE, coarse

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


def test_a_real_cluster_loses_a_worker_and_gives_the_same_results(tmp_path):
    series = tmp_path / "load.csv"
    series.write_text("time,mw\n" + "".join(f"2024-05-20 {h:02}:00,{70 + h}\n" for h in range(24)))
    changes = {"split": 0.05, "days": 30, "population.consumers.load.profile": {"file": series}}
    scenario, contact = load_scenario("ieee14", changes), tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def dask(*arguments):
            loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
            command = [sys.executable, "-m", "dask", *arguments, *loopback]
            process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        scheduler = dask("scheduler", "--port", "0", "--scheduler-file", contact)
        while not (contact.exists() and contact.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(contact.read_text())["address"]
        workers = [dask("worker", address, "--nthreads", "2", "--no-nanny") for _ in range(2)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)

        def interfere(task, done, total):
            series.unlink(missing_ok=True)  # Workers must not need the user's disk.
            if done == 1:
                workers[0].kill()

        result = sweep(scenario, 8, scheduler=address, progress=interfere)
        assert workers[0].poll() is not None
    assert not result.failed
    for seed, run in enumerate(result.runs):
        alone = simulate(scenario.model_copy(update={"seed": seed})).summary
        assert {key: run[key] for key in alone} == alone
    assert seed == 7
