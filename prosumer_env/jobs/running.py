"""The jobs `solve`, `simulate` and `compare`, which work in the same way for every study."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import cast

import numpy as np

from prosumer_agents.contracts import Population
from prosumer_env.errors import InputError, writable
from prosumer_env.findings import Facts, Findings, Variable
from prosumer_env.jobs.identity import Identity, fingerprint_findings, label_of
from prosumer_env.jobs.opening import open_study
from prosumer_env.jobs.result import Result, as_result, claim, result_of, store
from prosumer_env.jobs.resuming import Resumption
from prosumer_env.progress import Progress, silent
from prosumer_env.results.folder import Folder
from prosumer_env.scenarios.fields import Scenario
from prosumer_env.scenarios.loading import ScenarioLike
from prosumer_env.simulation import Simulation
from prosumer_env.studies.study import Agents, Study


def solve(
    scenario: ScenarioLike = "ieee14",
    *,
    out: Folder | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Result:
    """Find the mean-field equilibrium: prices λ such that λ = P(D(λ)).

    D is the demand of fleets that each follow their best policy at given prices, and P is the
    market's prices at a given demand. For batteries on a grid, this is the equilibrium of Feng and
    Liu (2024), slide "MFE Definition". The solver is this project's.

    Parameters
    ----------
    scenario
        A built-in scenario's name, the path of a TOML file, or a `Scenario`.
    out
        A folder for the results, the report and the CSV files. By default nothing is written.
    force
        Whether to replace results that `out` already holds.
    progress
        Called with a task's name, how much of it is done, and its total or None.

    Returns
    -------
    Result
        Its summary holds the certificate (`converged`, `iterations`, `price_residual`,
        `residual_mw` and `exploitability`) and the study's own keys, such as `lmp` in $/MWh.

    Raises
    ------
    InputError
        If the scenario is wrong, or `out` cannot be used.
    ConvergenceError
        If the solver does not converge. The error's `result` holds the last round.

    Examples
    --------
    Storage narrows the day's range of prices at bus 3.

    >>> import numpy as np
    >>> from prosumer_env import solve
    >>> result = solve("ieee14")
    >>> result.converged
    True
    >>> [round(np.ptp(lmp["3"])) for lmp in (result.lmp_without_storage, result.lmp)]
    [19, 10]
    """
    study = open_study(scenario, progress)
    study.prepare([], solving=True)
    with claim(out, study.scenario.study, force=force) as folder:
        result = result_of("solve", study.scenario, _axes(study) | equilibrium_findings(study))
        store(result, folder)
    study.equilibrium.require_converged(result)
    return result


def simulate(
    scenario: ScenarioLike = "ieee14",
    agents: Agents = None,
    *,
    out: Folder | None = None,
    resume: bool = False,
    force: bool = False,
    progress: Progress = silent,
) -> Result:
    """Run the market step by step, with individual agents.

    In each step the agents act, the market clears their total demand, and they learn the price. The
    scenario's `seed` fixes every random draw.

    Parameters
    ----------
    scenario
        A built-in scenario's name, the path of a TOML file, or a `Scenario`.
    agents
        Replaces the scenario's own agents: a kind's name such as `"belief"`, a saved policy's path,
        or an `Agent` class or object. A mapping from the names of populations to any of those
        replaces only theirs, as in `{"homes": MyAgent}`.
    resume
        Whether to continue from the last checkpoint in `out`. If the same job has already finished
        there, its result is returned.
    out
        A folder for the results, the report and the CSV files. By default nothing is written.
    force
        Whether to replace results that `out` already holds.
    progress
        Called with a task's name, how much of it is done, and its total or None.

    Returns
    -------
    Result
        Its summary holds `days`, `agents` (a count) and the study's own keys. Its `data` holds the
        steps of the run, such as `lmp` in $/MWh as [agents, time, bus].

    Raises
    ------
    InputError
        If the scenario or the agents are wrong, or `out` cannot be used or resumed.
    DeviceError
        If your own agent returns NaN, or an array of the wrong shape.

    Examples
    --------
    >>> from prosumer_env import load_scenario, simulate
    >>> day = load_scenario("ieee14", {"days": 1, "split": 0.001})
    >>> result = simulate(day, "idle")
    >>> result.agents, result.shed_mwh, dict(result.data["lmp"].sizes)
    (84, 0.0, {'agents': 1, 'time': 24, 'bus': 14})
    """
    if resume and out is None:
        raise InputError("--resume needs the folder of the run to continue. Add --out DIR.")
    study = open_study(scenario, progress)
    study.prepare([agents], solving=False)
    identity = Identity(study.scenario, agents)
    with claim(out, study.scenario.study, force=force, resume=resume) as folder:
        saved = Resumption(folder, identity, resume, force) if folder else None
        if saved and saved.finished:
            return as_result(saved.finished)
        run = study.start(agents)
        with saved.checkpointing(run.simulation) if saved else nullcontext(lambda: None) as keep:
            _run(run.simulation, identity.label, progress, keep)
        findings = run.describe() | fingerprint_findings(identity.fingerprint)
        by_kind = _side_by_side({identity.label: findings})
        findings = Findings(findings.summary) | _axes(study) | by_kind
        findings |= saved.findings if saved else Findings()
        result = result_of("simulate", study.scenario, findings, identity.digest() if saved else "")
        store(result, folder)
    return result


def compare(
    scenario: ScenarioLike = "ieee14",
    agents: Sequence[Agents] | Mapping[str, Agents] | None = None,
    *,
    out: Folder | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Result:
    """Solve the equilibrium, simulate each kind of agent on the same days, and score them.

    For batteries on a grid, the main scores are this project's:

        saving_share = the system's saving / the most that these batteries could save
        profit_share = the owners' profit / the most possible in hindsight, at the same prices
        price_gap    = ‖prices − equilibrium's‖ / ‖prices without storage − equilibrium's‖

    The manual's glossary defines each in full.

    Parameters
    ----------
    scenario
        A built-in scenario's name, the path of a TOML file, or a `Scenario`.
    agents
        A list of kinds as `simulate` takes them, or a mapping to kinds from names of your choice.
        So `{"mine": {"homes": MyAgent}}` replaces one population's agents, under the name "mine".
        The default is the study's usual kinds.
    out
        A folder for the results, the report and the CSV files. By default nothing is written.
    force
        Whether to replace results that `out` already holds.
    progress
        Called with a task's name, how much of it is done, and its total or None.

    Returns
    -------
    Result
        Its `equilibrium` is the summary of `solve`. Its `results` maps each name to the summary of
        `simulate` and the scores, of which any that does not apply is None.

    Raises
    ------
    InputError
        If the scenario or the agents are wrong, or `out` cannot be used.
    ConvergenceError
        If the equilibrium does not converge. No agents are then run.

    Examples
    --------
    Idle batteries save nothing, and leave prices as far from the equilibrium as no storage does.

    >>> from prosumer_env import compare, load_scenario
    >>> day = load_scenario("ieee14", {"days": 1, "split": 0.001})
    >>> idle = compare(day, ["idle"]).results["idle"]
    >>> round(abs(idle["saving_share"]), 3), round(idle["price_gap"], 3)
    (0.0, 1.0)
    """
    study = open_study(scenario, progress)
    kinds = by_label(study.default_kinds() if agents is None else agents)
    study.prepare(list(kinds.values()), solving=True)
    with claim(out, study.scenario.study, force=force) as folder:
        equilibrium, runs, fingerprints = equilibrium_findings(study), {}, {}
        for label, kind in kinds.items() if study.equilibrium.converged else ():
            fingerprints[label] = Identity(study.scenario, kind).fingerprint
            run = study.start(kind)
            _run(run.simulation, label, progress)
            runs[label] = run.describe() | run.score()
            del run  # A million agents should not sit in memory beside the next million.
        scores = {label: findings.summary for label, findings in runs.items()}
        summary: Facts = {"equilibrium": equilibrium.summary, "results": scores}
        findings = Findings(summary, equilibrium.variables) | _axes(study) | _side_by_side(runs)
        findings |= study.describe_benchmark() if runs else Findings()
        result = result_of("compare", study.scenario, findings | fingerprint_findings(fingerprints))
        store(result, folder)
    study.equilibrium.require_converged(result)
    return result


def equilibrium_findings(study: Study[Scenario]) -> Findings:
    """Describe an equilibrium: the solver's certificate, and then the study's own findings."""
    equilibrium, price_unit = study.equilibrium, study.presentation.price_unit
    rounds = equilibrium.rounds
    summary = {
        "converged": equilibrium.converged,
        "iterations": len(rounds),
        "price_residual": rounds[-1].price_residual,
        "residual_mw": rounds[-1].residual_mw,
        "exploitability": equilibrium.exploitability,
    }
    price_residuals = [each.price_residual for each in rounds]
    demand_residuals = [each.residual_mw for each in rounds]
    variables = {
        "round": Variable("round", np.arange(1, len(rounds) + 1), "1", "Round of the solver"),
        "price_residual": Variable("round", price_residuals, price_unit, "Price residual"),
        "demand_residual": Variable("round", demand_residuals, "MW", "Demand residual"),
    }
    return Findings(summary, variables) | study.describe_equilibrium()


def _axes(study: Study[Scenario]) -> Findings:
    return Findings(variables=study.axes())


def _run(
    run: Simulation[Population],
    label: str,
    progress: Progress,
    keep: Callable[[], None] = lambda: None,
) -> None:
    def after_step() -> None:
        progress(label, run.time, len(run.prices))
        keep()

    progress(label, run.time, len(run.prices))
    run.run(after_step)


def _side_by_side(runs: Mapping[str, Findings]) -> Findings:
    """Stack the runs' arrays along a new first dimension, with NaN where a run lacks one."""
    if not runs:
        return Findings()
    variables = {"agents": Variable("agents", list(runs), "1", "Kind of agent")}
    for name, some in {k: v for run in runs.values() for k, v in run.variables.items()}.items():
        lacking = some._replace(values=np.broadcast_to(np.nan, np.shape(some.values)))
        values = np.stack([run.variables.get(name, lacking).values for run in runs.values()])
        variables[name] = some._replace(dims=f"agents {some.dims}", values=values)
    return Findings(variables=variables)


def by_label(agents: Agents | Sequence[Agents] | Mapping[str, Agents]) -> dict[str, Agents]:
    """Key one or several kinds of agent by the labels under which a result lists them."""
    if isinstance(agents, Mapping):
        kinds: dict[str, Agents] = {writable(str(label)): kind for label, kind in agents.items()}
    else:
        listed = agents if isinstance(agents, list | tuple) else [cast(Agents, agents)]
        kinds = {label_of(kind): kind for kind in listed}
        if len(kinds) < len(listed):
            raise InputError("Two of the agents have the same name. List each once, or name them.")
    if not kinds:
        raise InputError("There are no agents to compare. Name at least one kind.")
    return kinds
