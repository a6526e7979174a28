"""The commands that run a scenario."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import prosumer_env
from prosumer_env.cli import options
from prosumer_env.cli.options import AcCheck, Days, Force, Json, Out, ScenarioName, Seed, Settings

_KINDS = "built-in kinds such as belief or idle, policy files, or your own module:Class"


def compare(
    scenario: ScenarioName = "ieee14",
    agents: Annotated[
        str | None, Option(metavar="A,B", help=f"Which to run: {_KINDS}. Default: the study's own.")
    ] = None,
    days: Days = None,
    seed: Seed = None,
    settings: Settings = None,
    ac_check: AcCheck = None,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Score each kind of agent against the equilibrium.

    Solves the equilibrium, then simulates each kind on the same days.
    """
    from prosumer_env.cli.terminal import run_and_show

    loaded = options.scenario_from(scenario, settings, days, seed, ac_check)
    names = filter(None, map(str.strip, (agents or "").split(",")))
    rivals = None if agents is None else {name: options.agent_from(name) for name in names}
    run_and_show(
        lambda bars: prosumer_env.compare(loaded, rivals, out=out, force=force, progress=bars),
        out,
        as_json,
    )


def simulate(
    scenario: ScenarioName = "ieee14",
    agents: Annotated[
        str | None,
        Option(metavar="KIND", help=f"Replace the scenario's agents by one of: {_KINDS}."),
    ] = None,
    days: Days = None,
    seed: Seed = None,
    settings: Settings = None,
    ac_check: AcCheck = None,
    out: Out = None,
    resume: Annotated[bool, Option("--resume", help="Continue the run saved in --out.")] = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run the market step by step, with individual agents.

    With --out it saves checkpoints as it goes, and Ctrl-C saves one too.
    """
    from prosumer_env.cli.terminal import run_and_show

    loaded = options.scenario_from(scenario, settings, days, seed, ac_check)
    kind = options.agent_from(agents) if agents else None
    run_and_show(
        lambda bars: prosumer_env.simulate(
            loaded, kind, out=out, resume=resume, force=force, progress=bars
        ),
        out,
        as_json,
    )


def solve(
    scenario: ScenarioName = "ieee14",
    days: Days = None,
    seed: Seed = None,
    settings: Settings = None,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find the mean-field equilibrium.

    Exits with status 3 if the solver does not converge.
    """
    from prosumer_env.cli.terminal import run_and_show

    loaded = options.scenario_from(scenario, settings, days, seed)
    run_and_show(
        lambda bars: prosumer_env.solve(loaded, out=out, force=force, progress=bars), out, as_json
    )


def train(
    scenario: ScenarioName = "ieee14",
    algorithm: Annotated[str, Option(metavar="ppo|sac", help="The baseline to train.")] = "ppo",
    steps: Annotated[
        int | None, Option(metavar="N", help="How long to train. Default: the algorithm's own.")
    ] = None,
    live: Annotated[
        bool, Option("--live", help="Learn in the live market, not as price-takers.")
    ] = False,
    tensorboard: Annotated[
        Path | None, Option(metavar="DIR", help="Write TensorBoard logs here.")
    ] = None,
    days: Days = None,
    seed: Seed = None,
    settings: Settings = None,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Train a policy that --agents accepts. Needs the extra 'rl'.

    The best policy so far goes to --out, or to a new folder under runs/, even after Ctrl-C.
    With the horizon "run", it trains on Home-v0 and reports the test weeks. Otherwise episodes
    have a fixed length, and --days has no effect.
    """
    from prosumer_env.cli.terminal import run_and_show
    from prosumer_env.results.folder import new_run_folder

    loaded, folder = options.scenario_from(scenario, settings, days, seed), out or new_run_folder()
    result = run_and_show(
        lambda bars: prosumer_env.train(
            loaded,
            algorithm,
            steps=steps,
            live=live,
            tensorboard=tensorboard,
            out=folder,
            force=force,
            progress=bars,
        ),
        folder,
        as_json,
    )
    if not as_json:
        print(f"Policy: {result.policy}")


def evaluate(
    scenario: ScenarioName = "ieee14-homes",
    agents: Annotated[
        str, Option(metavar="A,B", help=f"Which to run: {_KINDS}.")
    ] = "self-consumption,belief,value-iteration-learned",
    weeks: Annotated[
        str, Option(metavar="train|validation|test|all", help="The weeks to score.")
    ] = "test",
    prices: Annotated[
        str, Option(metavar="without-storage|equilibrium", help="The prices that homes take.")
    ] = "without-storage",
    days: Days = None,
    seed: Seed = None,
    settings: Settings = None,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Score agents on Home-v0, against the most that hindsight allows.

    Runs every home through every week of the split, as a price-taker.
    """
    from prosumer_env.cli.terminal import run_and_show

    loaded = options.scenario_from(scenario, settings, days, seed)
    rivals = {name: options.agent_from(name) for name in map(str.strip, agents.split(",")) if name}
    run_and_show(
        lambda bars: prosumer_env.evaluate(
            rivals, loaded, weeks, prices=prices, out=out, force=force, progress=bars
        ),
        out,
        as_json,
    )


def sweep(
    scenario: ScenarioName = "ieee14",
    seeds: Annotated[
        int, Option(metavar="N", help="Seeds for each setting, counting up from --seed.")
    ] = 1,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=A,B", help="Try each of these values. Repeat it for a grid of settings."
        ),
    ] = None,
    job: Annotated[
        str, Option(metavar="solve|simulate|compare", help="The command that each run is.")
    ] = "simulate",
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Join this Dask cluster. Default: a local one.")
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Size of the local cluster. Default: one a core.")
    ] = None,
    wait: Annotated[
        float, Option(metavar="SECONDS", help="Give up if --scheduler has no worker for this long.")
    ] = 30,
    days: Days = None,
    seed: Seed = None,
    settings: Settings = None,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run many seeds and settings on Dask. Needs the extra 'cluster'.

    With --out, runs are saved as they finish, and the same command skips them next time.
    """
    from prosumer_env.cli.terminal import run_and_show

    loaded = options.scenario_from(scenario, settings, days, seed)
    varied = {key: options.parse_list(text) for key, text in options.pairs("--vary", vary).items()}
    result = run_and_show(
        lambda bars: prosumer_env.sweep(
            loaded,
            seeds,
            varied,
            scheduler=scheduler,
            workers=workers,
            out=out,
            force=force,
            progress=bars,
            wait_s=wait,
            job=job,
        ),
        out,
        as_json,
    )
    for failure in result.failed if as_json else ():
        print(
            f"Failed: {failure['label']}, seed {failure['seed']}: {failure['error']}",
            file=sys.stderr,
        )
    raise Exit(max((failure["status"] for failure in result.failed), default=0))
