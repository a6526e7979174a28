"""Compute the answers in this folder again, from the convex programs in `tests/oracles`.

    python tests/reference/generate.py                 # compare all with the stored answers
    python tests/reference/generate.py ieee14 dated    # compare only these entries or groups
    python tests/reference/generate.py --out FOLDER    # write them there instead

No oracle computes these, so they are left out:

- `studies/commitment`, `studies/ev-wardrop`, `studies/ev-mean-field` and `studies/ev-ieee14`.
- `dated/rts-gmlc`, whose loads by area, availabilities and piecewise costs the planner lacks.
- `episodes-1.0.0`, which is a recording of that release. `tests/released_episodes.py` prints it.
"""

import argparse
import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

STORED = Path(__file__).resolve().parent
if __name__ == "__main__":
    sys.path.insert(0, str(STORED.parent))

from oracles import dated, prosumers, storage  # noqa: E402
from prosumer_env import load_scenario  # noqa: E402

DAILY = ("ieee14", "ieee14-congested", "deep-storage", "linear-costs", "case30-two-fleets")
STORAGE = ("gb-storage", "gb-storage-cyclic", "gb-storage-two-fleets", "gb-storage-unequal-fleets")
STARTS = ("2020-04-10", "2020-08-08")
TARIFFS = ("dynamic", "wholesale", "flat", "time-of-use", "net-metering")
DATED_BUSES = (2, 5, 10, 13)
TOLERANCES = {
    "lmp": 0.002,  # $/MWh
    "lmp_without_storage": 0.002,
    "price": 0.02,  # £/MWh
    "storage_mw": 5.0,
    "idle_daily_generation_cost": 0.1,  # $
    "daily_saving": 2.0,
    "daily_bill": 2e-4,  # $ for one home
    "idle_daily_bill": 2e-4,
}


class Entry(NamedTuple):
    """One answer, and where it is stored: a whole file, a key of one, or an item of a list."""

    file: str
    place: str | dict | None
    compute: Callable[[], dict]

    def stored(self):
        answers = json.loads((STORED / f"{self.file}.json").read_text())
        if isinstance(self.place, dict):
            return next(each for each in answers if self.place.items() <= each.items())
        return answers[self.place] if self.place else answers

    def add(self, answer, files):
        if isinstance(self.place, dict):
            files.setdefault(self.file, []).append(self.place | answer)
        else:
            files.setdefault(self.file, {}).update({self.place: answer} if self.place else answer)


def by_bus(scenario, prices, buses, digits):
    position = scenario.grid.network.position
    return {str(bus): prices[:, position(bus)].round(digits).tolist() for bus in buses}


def repeating_day(name):
    """The middle one of nine equal days, by when the planner has forgotten its empty start."""
    scenario = load_scenario(name)
    groups = scenario.to_table()["population"]
    for group in groups:
        group.pop("battery", None)
    idle, buses = load_scenario(scenario, {"population": groups}), scenario.grid.network.buses
    return {
        "lmp": by_bus(scenario, prosumers.planner_prices(scenario), buses, 4),
        "lmp_without_storage": by_bus(scenario, prosumers.planner_prices(idle, days=1), buses, 4),
    }


def storage_day(name):
    """Half-hourly means of a day planned in steps of six minutes."""
    series = storage.planner_day(load_scenario(name, {"step_hours": 0.1}))
    means = (np.reshape(each, (48, -1)).mean(axis=1).round(2).tolist() for each in series)
    return dict(zip(("price", "storage_mw"), means, strict=True))


def dated_window(scenario, start, days, tariff="wholesale"):
    changes = {"start": start, "days": days, "population.homes.tariff": tariff}
    scenario = load_scenario(Path(scenario).stem, changes)
    if tariff not in ("wholesale", "dynamic"):
        return fixed_tariff(scenario)
    idle, best = dated.planner_optimum(scenario, batteries=False), dated.planner_optimum(scenario)
    return {
        "idle_daily_generation_cost": round(idle.daily_cost, 2),
        "daily_saving": round(idle.daily_cost - best.daily_cost, 2),
        "daily_bill": least_daily_bill(scenario, best.lmp),
        "lmp": by_bus(scenario, best.lmp, DATED_BUSES, 3),
        "lmp_without_storage": by_bus(scenario, idle.lmp, DATED_BUSES, 3),
    }


def fixed_tariff(scenario):
    """Prices that ignore the LMP give one plan at every bus, and the market then serves it."""
    (group,), lmp = scenario.population, np.zeros(24 * scenario.days)
    buy, sell = scenario.priced_tariffs[group.tariff].prices(np.arange(len(lmp)), lmp)
    net_kw = dated.homes_kw(scenario, group)
    constraints = []
    draw, _ = prosumers.battery_flows(group.battery, *net_kw.shape, constraints, cyclic=True)
    read_kw = net_kw + group.battery.capacity_kwh * draw

    def daily_bill(read_kw):
        return cp.mean(sell @ read_kw + (buy - sell) @ cp.pos(read_kw)) / 1000 / scenario.days

    problem = cp.Problem(cp.Minimize(daily_bill(read_kw)), constraints)
    problem.solve(cp.CLARABEL, tol_gap_rel=1e-10, tol_gap_abs=1e-10, tol_feas=1e-10)
    assert problem.status.startswith("optimal")
    idle, served = (
        dated.planner_optimum(each, batteries=False).daily_cost
        for each in (scenario, with_readings(scenario, read_kw.value))
    )
    return {
        "idle_daily_bill": round(float(daily_bill(net_kw).value), 4),
        "daily_bill": round(problem.value, 4),
        "daily_saving": round(idle - served, 2),
    }


def with_readings(scenario, read_kw):
    """The scenario with homes whose meters read this, as [hour, home]."""
    hours = pd.date_range(scenario.start, periods=len(read_kw), freq="h")
    table = pd.DataFrame(read_kw, hours).add_prefix("home")
    homes = {"load": table.clip(lower=0), "solar": (-table).clip(lower=0)}
    return load_scenario(scenario, {"population.homes.homes": homes})


def least_daily_bill(scenario, prices):
    """The mean over homes and buses, when each home plans for itself at its bus's prices."""
    (group,) = scenario.population
    tariff, bills = scenario.priced_tariffs[group.tariff], []
    homes_kw = dated.homes_kw(scenario, group)
    if tariff.is_wholesale:  # The bill is then linear in the load, so the mean home serves.
        homes_kw = homes_kw.mean(axis=1, keepdims=True)
    for lmp in prices.T[scenario.grid.positions(group.buses)]:
        buy, sell = tariff.prices(np.arange(len(lmp)), lmp)
        bills += [dated.least_bill(group.battery, net_kw, buy, sell)[0] for net_kw in homes_kw.T]
    return round(np.mean(bills) / scenario.days, 4)


def differences(answer, stored):
    """The largest absolute difference under each key of an answer."""

    def values(each):
        return np.array([each[bus] for bus in sorted(each)] if isinstance(each, dict) else each)

    return {key: float(np.abs(values(answer[key]) - values(stored[key])).max()) for key in answer}


def entries():
    found = {name: Entry(name, None, partial(repeating_day, name)) for name in DAILY}
    for name in STORAGE:
        found[f"studies/{name}"] = Entry("studies", name, partial(storage_day, name))
    for start in STARTS:
        year = {"scenario": "ieee14-year.toml", "start": start, "days": 14}
        found[f"dated/ieee14-year/{start}"] = Entry("dated", year, partial(dated_window, **year))
        for tariff in TARIFFS:
            week = {"scenario": "ieee14-homes.toml", "start": start, "days": 7, "tariff": tariff}
            name = f"dated/ieee14-homes/{start}/{tariff}"
            found[name] = Entry("dated", week, partial(dated_window, **week))
    return found


def chosen(names):
    """The entries with one of these names, or under one, as `dated/ieee14-year` is."""
    return {
        name: entry
        for name, entry in entries().items()
        if not names or any(f"{name}/".startswith(f"{start}/") for start in names)
    }


def compare(wanted):
    """Print each answer's distances from the stored one, and return whether all are tolerable."""
    agreed = True
    for name, entry in wanted.items():
        print(name)
        for key, gap in differences(entry.compute(), entry.stored()).items():
            is_close = gap <= TOLERANCES[key]
            agreed &= is_close
            verdict = "" if is_close else f"  DIFFERS by more than {TOLERANCES[key]:g}"
            print(f"  {key:<28}{gap:.4f}{verdict}", flush=True)
    return agreed


def write(wanted, folder):
    files = {}
    for entry in wanted.values():
        entry.add(entry.compute(), files)
    folder.mkdir(parents=True, exist_ok=True)
    for name, answers in files.items():
        (folder / f"{name}.json").write_text(json.dumps(answers, indent=1) + "\n")
        print(f"Wrote {folder / name}.json")


def main(arguments=None):
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=layout)
    parser.add_argument("names", nargs="*", help="entries or groups of them; by default all")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="write, and do not compare")
    options = parser.parse_args(arguments)
    for name in options.names:
        if not chosen([name]):
            parser.error(f"No entry is named {name}. There are: {', '.join(entries())}.")
    if options.out is None:
        return 0 if compare(chosen(options.names)) else 1
    if options.out.resolve() == STORED:
        parser.error("That would replace the stored answers. Choose another folder.")
    write(chosen(options.names), options.out)
    return 0


if __name__ == "__main__":
    sys.exit(main())
