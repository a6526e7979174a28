"""What a release promises: its public names, and that the files it stored keep opening."""

import dataclasses
import inspect
import json
import re
import shutil

import gymnasium
import numpy as np
import pytest
import typer
import xarray as xr

import prosumer_agents
import prosumer_env
import prosumer_grids
from histories import history_of, on_history, records
from prosumer_agents.battery.observing.observation import FEATURES, layout
from prosumer_env import InputError, compare, load_result, load_scenario, simulate
from prosumer_env.cli import app
from prosumer_env.results.files import pack, unpack
from prosumer_env.scenarios.forecasts import ForecastFile
from prosumer_env.scenarios.sessions import SessionsFile
from prosumer_env.studies.registry import STUDIES, study_named
from support import ROOT, by_hour

STORED = ROOT / "tests" / "stored" / "1"
IN_FIRST_RELEASE = 0.1044, 0.8853
"""The stored policy's price gap and profit share."""
JOB = "out force progress"
MEAN_FIELD = "scenario weeks agents against action render_mode changes"
FUNCTIONS = {
    "load_scenario": "scenario overrides",
    "load_result": "folder",
    "solve": f"scenario {JOB}",
    "simulate": "scenario agents out resume force progress",
    "compare": f"scenario agents {JOB}",
    "train": f"scenario algorithm steps live task tensorboard {JOB}",
    "evaluate": f"agent scenario weeks prices live task agents {JOB}",
    "sweep": f"scenario seeds vary scheduler workers {JOB} wait_s job agents",
    "vec_env": "scenario render_mode overrides changes",
    "parallel_env": "scenario render_mode overrides changes",
    "shape_reward": "env scale settle",
    "home_vec_env": "num_envs scenario weeks prices action terminate render_mode overrides changes",
    "crowd_vec_env": "markets scenario weeks action render_mode overrides changes",
    "crowd_parallel_env": "scenario weeks action render_mode overrides changes",
    "mean_field_vec_env": f"markets {MEAN_FIELD}",
    "mean_field_parallel_env": MEAN_FIELD,
    "load_policy": "path",
    "bill": "net_kw tariff",
    "observations": "view env",
    "export_policy": "model path force",
}
SCENARIO_FLAGS = "--days --seed --set --out --force --json --all"
FILE_FLAGS = (
    "--column --where --sheet --time-column --date-order --decimal --stamps --step-minutes "
    "--encoding --timezone --repeat --unit --values --missing"
)
COMMANDS = {
    "compare": f"--agents --ac-check {SCENARIO_FLAGS}",
    "simulate": f"--agents --ac-check --resume {SCENARIO_FLAGS}",
    "solve": SCENARIO_FLAGS,
    "train": f"--algorithm --steps --live --task --tensorboard {SCENARIO_FLAGS}",
    "sweep": f"--job --agents --wait --seeds --vary --scheduler --workers {SCENARIO_FLAGS}",
    "evaluate": f"--agents --weeks --prices --live --task {SCENARIO_FLAGS}",
    "report": "--json",
    "scenarios": "--json",
    "clear": "--lost-load-price --json",
    "profile": f"{FILE_FLAGS} --home-column --issued --json",
    "bill": f"{FILE_FLAGS} --tariff --solar --solar-column --solar-unit --battery --out "
    "--force --json",
}


def test_the_public_names_and_their_arguments():
    classes = {"Agent", "View", "Result", "Scenario", "InputError", "ConvergenceError"}
    assert set(prosumer_env.__all__) == classes | set(FUNCTIONS)
    assert all(inspect.isclass(getattr(prosumer_env, name)) for name in classes)
    for name, arguments in FUNCTIONS.items():
        assert list(inspect.signature(getattr(prosumer_env, name)).parameters) == arguments.split()
    assert set(prosumer_grids.__all__) == {
        "Clearing",
        "Clearings",
        "ClearingError",
        "Grid",
        "GridError",
        "NodalMarket",
        "load_grid",
    }
    assert prosumer_agents.__all__ == ["DeviceError"]


def test_the_commands_and_their_flags(cli):
    commands = typer.main.get_command(app).commands
    flags = {
        name: {p.opts[0] for p in each.params if p.opts[0].startswith("--")}
        for name, each in commands.items()
    }
    assert flags == {name: set(listed.split()) for name, listed in COMMANDS.items()}
    assert cli("--version").out == f"prosumer-env {prosumer_env.__version__}\n"
    assert f"version: {prosumer_env.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_run_script_knows_every_command():
    script = (ROOT / "scripts" / "run").read_text("utf-8")
    assert set(COMMANDS) <= set(
        re.findall(r"\w+", script.partition("esac")[0].partition("case")[2])
    )


def test_the_environment_ids_and_the_observations_order():
    ids = {name for name in gymnasium.registry if name.startswith("prosumer_env/")}
    names = "Market", "Prosumer", "ProsumerBatch", "Aggregator", "Home", "Crowd", "MeanField"
    assert ids == {f"prosumer_env/{name}-v0" for name in names}
    own = "charge net_load hour_sin hour_cos power_limit round_trip_loss price_spread"
    assert list(FEATURES) == own.split() + [f"price_{ahead}" for ahead in range(24)]


def test_what_an_agent_sees():
    fields = {field.name for field in dataclasses.fields(prosumer_env.View)}
    seen = "step hour date battery charge bus past_prices net_load_kw rng export_limit_kw"
    seen += " buy_prices sell_prices recent_buy_prices recent_sell_prices recent_net_load_kw"
    seen += " day_ahead_prices net_demand_forecast_mw forecast_error_mw storage_share hours_left"
    seen += " import_limit_kw peak_kw peaks_kw demand_hours demand_prices month_import_kwh"
    seen += " session_hours_left session_kwh_left"
    assert {name for name in {*fields, *dir(prosumer_env.View)} if name[0] != "_"} == set(
        seen.split()
    )


def scenario_fields():
    """Each study's sections, with each field's default."""
    from docs.generate import field_rows

    return {
        name: {row[0].strip("`"): row[2].strip("`") for row in field_rows(study_named(name).schema)}
        for name in STUDIES
    }


def summary_keys():
    small = {
        "ieee14": {"split": 0.001},
        "ieee14-homes": {"split": 0.001},
        "ieee14-crowd": {"split": 0.001},
        "ieee14-vehicles": {"split": 1e-6},
        "gb-storage-cyclic": {"fleet.0.sample": 9, "step_hours": 1},
        "gb-fridges": {"step_s": 300, "solver.tolerance": 0.1, "appliance.0.sample": 9},
        "ev-robust": {"fleet.0.sample": 9},
        "ev-ieee14": {"fleet.0.sample": 9},
    }
    results = {
        name: compare(load_scenario(name, changes | {"days": 1})) for name, changes in small.items()
    }
    return {
        name: dict.fromkeys(
            [
                *each.equilibrium,
                *(f"top.{k}" for k in each.summary),
                *(f"results.{k}" for k in next(iter(each.results.values()))),
            ],
            "",
        )
        for name, each in results.items()
    }


@pytest.mark.parametrize("current", [scenario_fields, summary_keys])
def test_released_fields_defaults_and_keys_remain(current):
    now, paths = current(), list(STORED.parent.glob(f"*/{current.__name__}.json"))
    assert len(paths) == 4
    for path in paths:
        for name, entries in json.loads(path.read_text("utf-8")).items():
            optional = {key: now[name][key] for key in entries if entries[key] == "required"}
            assert (entries | optional).items() <= now[name].items()  # It may gain a default.


def test_every_study_takes_a_zone_and_a_forecast_needs_no_file_and_takes_its_issue():
    assert {fields["timezone"] for fields in scenario_fields().values()} == {""}
    assert [ForecastFile.model_fields[key].default for key in ("file", "issued")] == [None, None]


def test_the_fields_of_a_history_and_the_keys_of_its_results():
    fields = scenario_fields()["prosumers"]
    defaults = {"grid": "", "history": "", "currency": '"$"', "history.steepness": "1.0"}
    defaults |= {"history.price": "required", "history.load": "required"}
    optional = "renewables", "curve", "backtest", "backtest.draws", "backtest.gives"
    defaults |= {f"history.{key}": "" for key in optional}
    assert {key: fields[key] for key in defaults} == defaults
    result = compare(on_history(history_of(records(), backtest=True)), ["idle"])
    scores = "storage_correlation price_correlation given_mwh real_given_mwh last_year_correlation"
    for summary in result.equilibrium, result.results["idle"]:
        assert {"curve_fit", "stand_in_days", "own_forecasts"} <= set(summary)
        assert set(summary["backtest"]) == set(scores.split())
    arrays = "record_demand record_price curve_fitted_days curve_demand curve_price real_lmp"
    assert {*arrays.split(), "explained_lmp", "real_storage"} <= set(result.data)


def test_the_fields_of_a_vehicle_and_the_keys_of_its_results():
    fields, required = scenario_fields()["prosumers"], "v2g.power_kw v2g.depth_kwh v2g.round_trip"
    defaults = dict.fromkeys(["sessions", "power_kw", *required.split()], "required")
    defaults |= {"timer_hours": "[23, 0, 1, 2, 3, 4, 5, 6]", "v2g": ""}
    assert {key: fields[f"population.*.vehicle.{key}"] for key in defaults} == defaults
    assert {"vehicle", "arrival", "departure", "energy", "unit"} <= set(SessionsFile.model_fields)
    result = compare(load_scenario("ieee14-vehicles", {"days": 2, "split": 1e-6}), ["timer"])
    for summary in result.equilibrium, result.results["timer"]:
        assert {"daily_vehicle_mwh", "vehicle_shortfall_mwh"} <= set(summary)
    assert "charging" in result.figures()


def test_the_fields_keys_and_arrays_of_peaks_gains_and_real_homes():
    fields = scenario_fields()["prosumers"]
    defaults = {"population.*.smoothing": "0.0", "population.*.battery.cost_per_kwh": ""}
    plants = {"name": "", "min_mw": "0.0", "co2_t_per_mwh": ""}
    defaults |= {f"grid.generators.*.{key}": value for key, value in plants.items()}
    assert defaults.items() <= fields.items()
    result = compare(load_scenario("ieee14-crowd", {"days": 1, "split": 1e-6}), ["scenario"])
    keys = "net_peak_mw net_peak_without_storage_mw net_peak_rise_mw peak_rise_mw largest_ramp_mw"
    keys += " largest_ramp_without_storage_mw daily_co2_t daily_co2_change_t"
    of_a_home = {"devices", "daily_bill", "idle_daily_bill", "yearly_gain", "payback_years"}
    for run, more in (result.equilibrium, set()), (result.results["scenario"], {"profit_share"}):
        assert set(keys.split()) <= set(run)
        assert " ".join(run["daily_gains"]) == "homes retailers other_load plants renewables lines"
        assert set(run["populations"]["homes"]) == of_a_home | more
    hourly = {"plant_output", "population_draw", "net_demand"}
    assert {*hourly, *(f"equilibrium_{n}" for n in hourly), "homes_per_agent"} <= {*result.data}
    assert {"net_peak", "peak", "ramp", "daily_gains"} <= set(result.figures())


def test_the_stored_dated_result_opens_and_its_checkpoint_resumes_to_it(cli, tmp_path):
    later = STORED.with_name("2")
    stored = load_result(later)
    assert str(stored.data["date"].values[0])[:10] == stored.start == "2020-04-10"
    shutil.copy(later / "checkpoint.npz", tmp_path)
    steps = []
    resumed = simulate(
        later / "scenario.toml",
        out=tmp_path,
        resume=True,
        progress=lambda *told: steps.append(told[1]),
    )
    assert steps[0] == 24
    assert resumed.daily_bill == pytest.approx(stored.daily_bill, rel=1e-4)
    assert resumed.inputs == stored.inputs != {}
    shutil.copy(later / "results.nc", tmp_path)
    assert cli("report", tmp_path).status == 0


@pytest.mark.parametrize("release", ["1.2.0", "1.3.0"], ids=["a demand charge", "vehicles"])
def test_the_stored_run_of_bidders_resumes_to_its_result(cli, tmp_path, release):
    latest, steps = STORED.with_name(release), []
    stored = load_result(latest)
    shutil.copy(latest / "checkpoint.npz", tmp_path)
    resumed = simulate(
        latest / "scenario.toml", out=tmp_path, resume=True, progress=lambda *a: steps.append(a[1])
    )
    assert steps[0] == 24
    assert resumed.daily_bill == pytest.approx(stored.daily_bill, rel=1e-4)
    assert resumed.data["day_ahead_lmp"].values == pytest.approx(
        stored.data["day_ahead_lmp"].values, abs=0.01
    )
    shutil.copy(latest / "results.nc", tmp_path)
    assert cli("report", tmp_path).status == 0


def test_the_stored_policy_of_the_crowd_scores_as_it_did_in_its_release():
    month = load_scenario("ieee14-crowd", {"days": 28})
    result = prosumer_env.evaluate(STORED.with_name("1.2.0") / "policy.npz", month, live=True)
    assert result.saving_share == pytest.approx(0.9277, abs=0.001)
    assert result.data["net_peak_rise"].mean() == pytest.approx(result.net_peak_rise_mw)
    assert {"weekly_savings", "weekly_net_peak_rises", "weekly_peak_rises"} <= {*result.figures()}


def test_the_stored_policy_of_the_mean_field_scores_as_it_did_and_pins_the_observations_order():
    policy = prosumer_env.load_policy(STORED.with_name("1.3.0") / "policy.npz")
    month = load_scenario("ieee14-vehicles", {"days": 28})
    result = prosumer_env.evaluate(policy, month, task="MeanField-v0", agents=32)
    parts = [result.summary[f"{part}saving_share"] for part in ("", "large_fleet_", "congested_")]
    assert parts == pytest.approx([0.976, 0.932, 0.879], abs=0.001)
    assert list(policy.features) == list(layout("MeanField-v0", has_meters=False))
    intervals = (
        f"{part}_share_interval"
        for part in ("profit", "saving", "large_fleet_saving", "congested_saving")
    )
    assert {"task", "exploitability", "exploitability_no_foresight", *intervals} <= {
        *result.summary
    }


def test_the_stored_result_opens_whole_and_draws_its_page(cli, tmp_path):
    shutil.copy(STORED / "results.nc", tmp_path)
    result = load_result(tmp_path)
    assert (result.command, result.seed, list(result.results)) == ("compare", 3, ["belief", "idle"])
    assert result.data["mean_lmp"].sel(agents="belief").values == pytest.approx(
        by_hour(result.results["belief"]["lmp"])
    )
    assert set(result.data) == set(xr.load_dataset(tmp_path / "results.nc")) - {"summary"}
    assert cli("report", tmp_path).status == 0


def test_the_stored_scenario_has_the_stored_equilibrium():
    stored = by_hour(load_result(STORED).equilibrium["lmp"])
    assert by_hour(prosumer_env.solve(STORED / "scenario.toml").lmp) == pytest.approx(
        stored, abs=1e-3
    )


def test_the_stored_checkpoint_resumes_to_the_stored_result(tmp_path):
    shutil.copy(STORED / "checkpoint.npz", tmp_path)
    steps = []
    resumed = simulate(
        STORED / "scenario.toml",
        out=tmp_path,
        resume=True,
        progress=lambda task, done, total: steps.append(done),
    )
    assert steps[0] == 24
    assert resumed.data["lmp"].values[0] == pytest.approx(
        load_result(STORED).data["lmp"].values[0], abs=0.01
    )


def test_the_stored_policy_scores_as_it_did_in_its_release():
    (run,) = compare(
        load_scenario("ieee14", {"split": 0.02, "days": 15}), [STORED / "policy.npz"]
    ).results.values()
    assert (run["price_gap"], run["profit_share"]) == pytest.approx(IN_FIRST_RELEASE, abs=0.001)


def test_files_from_a_newer_format_are_refused(tmp_path):
    for kind, newer in ("checkpoint", 2), ("policy", 5):
        header, arrays = unpack(STORED / f"{kind}.npz", kind, 1, "")
        (tmp_path / f"{kind}.npz").write_bytes(pack(header | {"format_version": newer}, arrays))
    xr.Dataset({"new": np.zeros(())}, attrs={"format_version": 2}).to_netcdf(
        tmp_path / "results.nc", engine="h5netcdf"
    )
    (tmp_path / "new.toml").write_text("format_version = 2\nnew_field = 1")
    openers = [
        lambda: load_result(tmp_path),
        lambda: load_scenario(tmp_path / "new.toml"),
        lambda: simulate(STORED / "scenario.toml", tmp_path / "policy.npz"),
        lambda: simulate(STORED / "scenario.toml", out=tmp_path, resume=True),
    ]
    for opener, newer in zip(openers, (2, 2, 5, 2), strict=True):
        with pytest.raises(InputError, match=rf"format version {newer}.*Upgrade"):
            opener()


def test_a_damaged_result_is_refused(cli, tmp_path):
    (tmp_path / "results.nc").write_bytes((STORED / "results.nc").read_bytes()[:5000])
    assert cli("report", tmp_path).refused("damaged")
