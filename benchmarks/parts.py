"""Each part yields rows: what is measured, our figure, the peer's, their ratio, and the target."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

import cvxpy
import gymnasium
import numba
import numpy as np
import pandapower

import prosumer_env
from benchmarks.measure import command, python, ratios, seconds, spread
from oracles import prosumers, storage
from prosumer_agents import draws
from prosumer_agents.battery.physics import Battery
from prosumer_agents.battery.planning import many_agents as lanes
from prosumer_env.jobs import open_study
from prosumer_grids import Grid, NodalMarket, load_grid
from prosumer_grids.crosscheck import to_pandapower

Rows = Iterator[list[str]]
_PUBLIC_GRIDS = "pglib_opf_case118_ieee.m", "pglib_opf_case1354_pegase.m"
_PAPERS_SECONDS = {
    "solve gb-storage": 7,
    "solve gb-storage-cyclic": 4 * 3600,
    "solve gb-storage-two-fleets": 4 * 3600,
    "simulate gb-storage-receding": 80 * 60,
    "solve gb-fridges": 11 * 60,
}
"""What De Paola et al. report for the same studies, in MATLAB on their own machines."""


@dataclass(frozen=True)
class Settings:
    repeats: int
    peer_hours: int
    grids: Path


def versus(
    label: str, ours: Sequence[float], peers: Sequence[float], target: str, form: str = ".3g"
) -> list[str]:
    """A row of times, with how many times faster we are."""
    return [
        label,
        spread(ours),
        spread(peers, form),
        spread(ratios(peers, ours), form) + "×",
        target,
    ]


def simulate(settings: Settings) -> Rows:
    """The whole command, against pandapower's time for the 2,400 clears alone."""
    command("simulate --days 1")
    runs, peers = [], []
    for _ in range(settings.repeats):
        runs.append(command("simulate --json"))
        peers.append(_clears_of_ieee14(settings))
    ours = [run.seconds for run in runs]
    yield versus("simulate ieee14, s", ours, peers, "≥ 22×")
    yield ["  its peak memory, MB", spread([run.peak_mb for run in runs], ".0f"), "", "", "< 1,000"]


def first_run(settings: Settings) -> Rows:
    """As `simulate`, with no kernel cached."""
    pairs = [
        (_cold("simulate --json"), _clears_of_ieee14(settings)) for _ in range(settings.repeats)
    ]
    yield versus("simulate ieee14, nothing cached, s", *zip(*pairs, strict=True), "> 1×")


def market(settings: Settings) -> Rows:
    """Each bus's load follows a daily wave, with noise of its own."""
    grids = [(prosumer_env.load_scenario("ieee14").grid.network, 500)]
    for path in (settings.grids / name for name in _PUBLIC_GRIDS):
        if path.exists():
            grids.append((load_grid(path), 100))
        else:
            yield [f"clear {path.name}", "not found: see --grids", "", "", ""]
    for grid, target in grids:
        base_mw = grid.load_mw if len(grid.buses) > 14 else np.full(14, 330.0)
        wave = 0.9 + 0.08 * np.sin(np.arange(480) * np.pi / 12)
        loads = np.outer(wave, base_mw) * np.random.default_rng(0).uniform(
            0.98, 1.02, (480, len(base_mw))
        )
        ours, peers = [], []
        for _ in range(settings.repeats):
            took, prices = _clear(grid, loads)
            peer, expected = rundcopp(grid, loads[: 6 if len(base_mw) > 500 else 24])
            ours.append(1e3 * took)
            peers.append(1e3 * peer)
        name, ratio = f"clear {len(grid.buses):,} buses, ms", spread(ratios(peers, ours), ",.0f")
        yield [name, spread(ours), spread(peers, ",.0f"), ratio + "×", f"≥ {target}×"]
        error = np.abs(prices[: len(expected)] - expected).max()
        yield ["  largest price difference, $/MWh", f"{error:.1g}", "", "", "< 0.01"]


def scaling(settings: Settings) -> Rows:
    """Here the peer is our own run at the scenario's size."""
    command("simulate --days 1")
    larger = {"10× the agents": "--set split=10", "10× the days": "--days 1000"}
    for name, flags in larger.items():
        pairs = [
            (command(f"simulate {flags}"), command("simulate"))
            for _ in range(min(settings.repeats, 2))
        ]
        large, small = ([pair[side].seconds for pair in pairs] for side in (0, 1))
        yield [
            f"{name}, s",
            spread(large),
            spread(small),
            spread(ratios(large, small)) + "×",
            "≤ 11×",
        ]
        yield ["  its peak memory, MB", *(f"{usage.peak_mb:.0f}" for usage in pairs[0]), "", ""]
    million = command("simulate --set split=12")
    yield ["1,008,000 agents for 100 days, s", f"{million.seconds:.3g}", "", "", ""]
    yield ["  its peak memory, MB", f"{million.peak_mb:.0f}", "", "", "< 2,000"]


def solve(settings: Settings) -> Rows:
    """Against Clarabel's own time on the planner's program, with all compilation left out."""
    prosumer_env.solve("ieee14-congested")
    ours, peers = [], []
    scenario = prosumer_env.load_scenario("ieee14")
    for _ in range(settings.repeats):
        ours.append(seconds(lambda: prosumer_env.solve(scenario)))
        peers.append(_solver_seconds(prosumers.planner_problem(scenario, days=9)[0]))
    yield versus("solve ieee14, s", ours, peers, "> 1×")


def start_up(settings: Settings) -> Rows:
    """Against `import pandapower`."""
    pairs = [
        (command("--help"), python("-c", "import pandapower")) for _ in range(settings.repeats)
    ]
    ours, peers = ([pair[side].seconds for pair in pairs] for side in (0, 1))
    yield versus("--help, s", ours, peers, "> 5×")


def environments(settings: Settings) -> Rows:
    for name in ("Aggregator-v0", "Market-v0"):
        env = gymnasium.make(f"prosumer_env/{name}", scenario="ieee14")
        env.reset(seed=0)
        _step_for(env, 24)
        rates = [
            2000 // settings.repeats / _step_for(env, 2000 // settings.repeats)
            for _ in range(settings.repeats)
        ]
        yield [f"{name}, steps a second", spread(rates, ",.0f"), "", "", ""]
    coarse = prosumer_env.load_scenario("ieee14", {"split": 0.01})
    old, new = (gymnasium.make("prosumer_env/Market-v0", scenario=coarse) for _ in range(2))
    for env, days in (old, 90), (new, 0):
        env.reset(seed=0)
        _step_for(env, 24 * days)
    pairs = [(1e3 * _step_for(old, 24), 1e3 * _step_for(new, 24)) for _ in range(10)]
    late, early = zip(*pairs, strict=True)
    name = "420 prosumers, late and early day, ms"
    yield [name, spread(late), spread(early), spread(ratios(late, early)) + "×", "1×"]


def vectors(settings: Settings) -> Rows:
    """Packed x86 instructions in the hot loops, compiled afresh since a cache keeps no assembly."""
    stream, block = (1, 2, 3, 4, 0), np.ones(8192, np.float32)
    law = Battery(10, 5, 0.9, 0.1, 0.1).physics().in_single_precision()
    walk = law, block, None, None, np.full(48, 1024), np.float32(0.5)
    for kernel, arguments in {
        lanes._walk: walk,
        draws._draw_means.py_func: (*stream, 1, 64),
    }.items():
        fresh = numba.jit(**draws._draw_means.targetoptions)(kernel)
        fresh(*arguments)
        packed = len(re.findall(r"%[yz]mm", "".join(fresh.inspect_asm().values())))
        yield [f"wide operands in {kernel.__name__}", f"{packed:,}", "", "", "> 0"]


def micro_storage(settings: Settings) -> Rows:
    """Against Clarabel's own time on the planner's program, with 21 starting charges a fleet."""
    prosumer_env.solve("gb-storage")
    for name in (
        "gb-storage",
        "gb-storage-cyclic",
        "gb-storage-two-fleets",
        "gb-storage-unequal-fleets",
    ):
        scenario = prosumer_env.load_scenario(name)
        ours = [seconds(lambda s=scenario: prosumer_env.solve(s)) for _ in range(settings.repeats)]
        peer = _solver_seconds(storage.planner_problem(scenario, starts=21)[0])
        yield [
            f"solve {name}, s",
            spread(ours),
            f"{peer:.3g}",
            spread([peer / each for each in ours]) + "×",
            "",
        ]
    yield from _against_papers(
        settings, "solve gb-storage", "solve gb-storage-cyclic", "solve gb-storage-two-fleets"
    )
    yield from _against_papers(replace(settings, repeats=1), "simulate gb-storage-receding")
    yield from _whole_commands("< 2,000", "compare gb-storage-cyclic")


def thermostats(settings: Settings) -> Rows:
    command("solve gb-fridges --set step_s=300 --set solver.tolerance=0.1")
    yield from _against_papers(settings, "solve gb-fridges")
    yield from _whole_commands("< 2,000", "solve gb-appliances")


def vehicles(settings: Settings) -> Rows:
    names = "ev-wardrop", "ev-mean-field", "ev-robust", "ev-ieee14"
    yield from _whole_commands("< 1,000", *(f"compare {name}" for name in names))


def _against_papers(settings: Settings, *lines: str) -> Rows:
    for line in lines:
        runs = [command(line) for _ in range(settings.repeats)]
        ours, paper = [run.seconds for run in runs], _PAPERS_SECONDS[line]
        ratio = spread([paper / each for each in ours], ",.1f") + "×"
        yield [f"{line}, s", spread(ours), f"{paper:,} in the paper", ratio, "> 1×"]
        yield ["  its peak memory, MB", f"{runs[0].peak_mb:.0f}", "", "", "< 2,000"]


def _whole_commands(memory_target: str, *lines: str) -> Rows:
    for line in lines:
        usage = command(line)
        yield [f"{line}, s", f"{usage.seconds:.3g}", "", "", ""]
        yield ["  its peak memory, MB", f"{usage.peak_mb:.0f}", "", "", memory_target]


def _cold(line: str) -> float:
    with tempfile.TemporaryDirectory() as empty:
        return command(line, {"NUMBA_CACHE_DIR": empty}).seconds


def _clears_of_ieee14(settings: Settings) -> float:
    """pandapower's time for the run's 2,400 hours, scaled from the first few."""
    model = open_study("ieee14").model
    hours = model.exogenous.occurred(range(settings.peer_hours), model.shocks)
    return 2400 * rundcopp(model.grid, hours.load_mw - hours.farms_mw)[0]


def _clear(grid: Grid, loads: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean time for an hour, and the prices."""
    market, prices = NodalMarket(grid), []
    market.clear(loads[-1])
    took = seconds(lambda: prices.extend(market.clear(load).lmp for load in loads))
    return took / len(loads), np.array(prices)


def rundcopp(grid: Grid, loads: np.ndarray) -> tuple[float, np.ndarray]:
    """The median time for an hour, which leaves out the first one's set-up, and the prices."""
    net, times, prices = to_pandapower(grid), [], []
    for load in loads:
        net.load["p_mw"] = load
        times.append(seconds(lambda: pandapower.rundcopp(net)))
        prices.append(net.res_bus.lam_p.to_numpy()[grid.node])
    return median(times), np.array(prices)


def _solver_seconds(problem: cvxpy.Problem) -> float:
    problem.solve("CLARABEL")
    return problem.solver_stats.solve_time


def _step_for(env: gymnasium.Env, steps: int) -> float:
    action = env.action_space.sample()
    return seconds(lambda: [env.step(action) for _ in range(steps)])
