"""The commands that run a scenario."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import prosumer_env
from prosumer_env.cli import options
from prosumer_env.cli.options import AcCheck, ScenarioName, Shared, with_shared_options
from prosumer_env.registration import HOMES_SCENARIO, SCENARIOS

_KINDS = "built-in kinds such as belief, idle or scenario, policy files, or your own module:Class"
_AgentNames = Annotated[
    str | None, Option(metavar="A,B", help=f"Which to run: {_KINDS}. Default: the study's own.")
]


_Task = Annotated[str | None, Option(metavar="|".join(SCENARIOS), help="The benchmark.")]
_TasksScenario = Annotated[
    str | None,
    Argument(metavar="SCENARIO", help="A built-in name or a TOML file. Default: the task's own."),
]


@with_shared_options
def compare(
    shared: Shared,
    scenario: ScenarioName = "ieee14",
    agents: _AgentNames = None,
    ac_check: AcCheck = None,
) -> None:
    """Score each kind of agent against the equilibrium.

    Solves the equilibrium, then simulates each kind on the same days.
    """
    loaded = shared.load(scenario, ac_check)
    kinds = None if agents is None else options.agents_from(agents)
    shared.run(partial(prosumer_env.compare, loaded, kinds))


@with_shared_options
def simulate(
    shared: Shared,
    scenario: ScenarioName = "ieee14",
    agents: Annotated[
        str | None,
        Option(metavar="KIND", help=f"Replace the scenario's agents by one of: {_KINDS}."),
    ] = None,
    ac_check: AcCheck = None,
    resume: Annotated[bool, Option("--resume", help="Continue the run saved in --out.")] = False,
) -> None:
    """Run the market step by step, with individual agents.

    With --out it saves checkpoints as it goes, and Ctrl-C saves one too.
    """
    loaded = shared.load(scenario, ac_check)
    kind = options.agent_from(agents) if agents else None
    shared.run(partial(prosumer_env.simulate, loaded, kind, resume=resume))


@with_shared_options
def solve(shared: Shared, scenario: ScenarioName = "ieee14") -> None:
    """Find the mean-field equilibrium.

    Exits with status 3 if the solver does not converge.
    """
    shared.run(partial(prosumer_env.solve, shared.load(scenario)))


@with_shared_options
def train(
    shared: Shared,
    scenario: _TasksScenario = None,
    algorithm: Annotated[
        str, Option(metavar="ppo|sac|gradient|linear", help="The last two need a live task.")
    ] = "ppo",
    steps: Annotated[
        int | None, Option(metavar="N", help="How long to train. Default: the algorithm's own.")
    ] = None,
    live: Annotated[
        bool, Option("--live", help="Learn in the live market, not as price-takers.")
    ] = False,
    task: _Task = None,
    tensorboard: Annotated[
        Path | None, Option(metavar="DIR", help="Write TensorBoard logs here.")
    ] = None,
) -> None:
    """Train a policy that --agents accepts. Needs the extra 'rl'.

    The best policy so far goes to --out, or to a new folder under runs/, even after Ctrl-C.
    With a --task or the horizon "run", it trains on a benchmark's weeks and reports its test weeks.
    That is Home-v0 by default, or Crowd-v0 with --live. Otherwise episodes have a fixed length, and
    are drawn from the run if its days differ. With no task, the default scenario is ieee14.
    """
    from prosumer_env.results.folder import new_run_folder

    loaded = shared.load(scenario or (_scenario_of(task, live) if task else "ieee14"))
    shared = replace(shared, out=shared.out or new_run_folder())
    job = partial(prosumer_env.train, steps=steps, live=live, task=task, tensorboard=tensorboard)
    result = shared.run(partial(job, loaded, algorithm))
    if not shared.as_json:
        print(f"Policy: {result.policy}")


@with_shared_options
def evaluate(
    shared: Shared,
    scenario: _TasksScenario = None,
    agents: Annotated[
        str | None,
        Option(metavar="A,B", help=f"Which to run: {_KINDS}. Default: three without foresight."),
    ] = None,
    weeks: Annotated[
        str, Option(metavar="train|validation|test|all", help="The weeks to score.")
    ] = "test",
    prices: Annotated[
        str, Option(metavar="without-storage|equilibrium", help="The prices that homes take.")
    ] = "without-storage",
    live: Annotated[
        bool, Option("--live", help="Play Crowd-v0, in which the batteries move the prices.")
    ] = False,
    task: _Task = None,
) -> None:
    """Score agents on a benchmark's weeks, against the most that hindsight allows.

    The default task is Home-v0, in which every home takes its prices.
    """
    own = _scenario_of(task, live)
    usual = (
        "self-consumption,belief,value-iteration-learned"
        if own == HOMES_SCENARIO
        else "bidding,day-ahead,belief"
    )
    job = partial(prosumer_env.evaluate, prices=prices, live=live, task=task)
    loaded = shared.load(scenario or own)
    kinds = options.agents_from(usual if agents is None else agents)
    shared.run(partial(job, kinds, loaded, weeks))


def _scenario_of(task: str | None, live: bool) -> str:
    from prosumer_env.rl.tasks.mean_field import task_named

    return SCENARIOS[task_named(task, live)]


@with_shared_options
def sweep(
    shared: Shared,
    scenario: ScenarioName = "ieee14",
    seeds: Annotated[
        int, Option(metavar="N", help="Seeds for each setting, counting up from --seed.")
    ] = 1,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=A,B",
            help="Try each of these values. Repeat it for a grid of settings. "
            "KEY+KEY=0:900,300:600 moves two fields together.",
        ),
    ] = None,
    job: Annotated[
        str, Option(metavar="solve|simulate|compare", help="The command that each run is.")
    ] = "simulate",
    agents: _AgentNames = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Join this Dask cluster. Default: a local one.")
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Size of the local cluster. Default: one a core.")
    ] = None,
    wait: Annotated[
        float, Option(metavar="SECONDS", help="Give up if --scheduler has no worker for this long.")
    ] = 30,
) -> None:
    """Run many seeds and settings on Dask. Needs the extra 'cluster'.

    With --out, runs are saved as they finish, and the same command skips them next time.
    """
    from prosumer_env.sweeps.plan import keys_in

    loaded = shared.load(scenario)
    varied = {
        key: options.parse_tuples(text) if keys_in(key, loaded)[1:] else options.parse_list(text)
        for key, text in options.pairs("--vary", vary).items()
    }
    where = partial(prosumer_env.sweep, scheduler=scheduler, workers=workers, wait_s=wait)
    kinds = None if agents is None else options.agents_from(agents)
    result = shared.run(partial(where, loaded, seeds, varied, job=job, agents=kinds))
    for failure in result.failed if shared.as_json else ():
        which = f"{failure['label']}, seed {failure['seed']}"
        print(f"Failed: {which}: {failure['error']}", file=sys.stderr)
    raise Exit(max((failure["status"] for failure in result.failed), default=0))
