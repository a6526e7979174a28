"""A result's answer and tables as plain text, for both the terminal and the page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from prosumer_env.errors import count_of
from prosumer_env.findings import Record, Summary
from prosumer_env.report.cells import TextTable as TextTable
from prosumer_env.report.presentation import Presentation, Score, currency_of
from prosumer_env.report.sweep.rows import CERTIFICATE, Row, ScoreColumn, columns_of, in_users_terms
from prosumer_env.report.sweep.tables import about_runs, extremes, row_tables, sweep_tables

_LONGEST_LIST = 6
_COMMON = {
    "converged": Score("Converged", "{}"),
    "iterations": Score("Rounds", "{:,}"),
    "price_residual": Score("Price residual ({price})", "{:.2g}"),
    "residual_mw": Score("Demand residual (MW)", "{:.2g}"),
    "price_gap": Score("Price gap", "{:.3f}"),
    "demand_gap": Score("Demand gap (share of power)", "{:.2%}"),
    "profit_share": Score("Profit share", "{:.3f}"),
    "exploitability": Score("Exploitability ({money}/day)", "{:.3g}"),
    "untrained_profit_share": Score("Profit share before training", "{:.3f}"),
    "validation_profit_share": Score("Profit share in validation", "{:.3f}"),
    "untrained_saving_share": Score("Saving share before training", "{:.3f}"),
    "validation_saving_share": Score("Saving share in validation", "{:.3f}"),
    "daily_profit": Score("Profit ({money}/home/day)", "{:,.3f}"),
    "best_daily_profit": Score("Best profit ({money}/home/day)", "{:,.3f}"),
    "episodes": Score("Episodes", "{:,}"),
    "steps": Score("Steps", "{:,}"),
    "picked_at_step": Score("Picked at step", "{:,}"),
    "seconds": Score("Time (s)", "{:,.0f}"),
}
_SETTING = ("start", "days", "scored_days", "agents")
_SIZES = {"days": Score("Days", "{:,.0f}"), "agents": Score("Agents", "{:,.0f}")}


def verdict(result: Record, presentation: Presentation) -> str:
    """State a result's findings, a sentence or two to a line. The first line is its conclusion."""
    summary, (rows, columns) = result.summary, _main(result, presentation)
    lines = ["The solver did not converge, so these prices are not an equilibrium."]
    if summary.get("equilibrium", summary).get("converged", True):
        if result.command == "sweep" and len({row.kind for row in rows}) == 1:
            rows = [replace(row, kind="") for row in rows]  # Only the settings need naming.
        findings = presentation.findings(result, {(row.kind, row.name): row.mean for row in rows})
        if result.command == "sweep":
            lines = [*extremes(rows, columns), *findings, about_runs(summary)]
        else:
            lines = [_answer(result, presentation), *findings]
    if release := summary.get("resumed_from"):
        lines.append(f"This includes work of release {release}, some of whose results differ.")
    return "\n".join(lines)


def main_table(result: Record, presentation: Presentation) -> list[TextTable]:
    """Return the one table that goes with the findings, in a list that is empty if none does."""
    if result.command == "sweep" or (presentation.goals and result.command != "train"):
        return list(row_tables("Main scores", *_main(result, presentation)))[:1]
    return list(tables(result, presentation))[:1]


def _main(result: Record, presentation: Presentation) -> tuple[list[Row], list[ScoreColumn]]:
    """Arrange any result in a row for each setting and kind, with its main scores as columns."""
    summary, scores = result.summary, scores_of(presentation, currency_of(result.summary))
    if result.command == "sweep":
        by_setting, by_kind, _ = in_users_terms(result, presentation)
        rows = by_kind or by_setting
    else:
        runs = summary.get("results") or {"": summary.get("equilibrium", summary)}
        rows = [Row("", kind, run, {}, {}) for kind, run in ranked(runs, presentation).items()]
    goal = [key for key in presentation.goals if columns_of(rows, {key: scores[key]})][:1]
    keys = [*goal, *(presentation.main_scores or (k for k in scores if k not in CERTIFICATE))]
    return rows, columns_of(rows, {key: scores[key] for key in keys})


def _answer(result: Record, presentation: Presentation) -> str:
    summary = result.summary
    match result.command:
        case "solve":
            rounds = count_of(summary["iterations"], "round")
            return f"The equilibrium converged in {rounds}.{_saving(summary)}"
        case "simulate":
            agents, days = count_of(summary["agents"], "agent"), count_of(summary["days"], "day")
            since = f" from {summary['start']}" if summary.get("start") else ""
            return f"{agents} ran for {days}{since}."
        case "train":
            return _training_verdict(summary)
        case "evaluate":
            return _evaluation_verdict(summary)
    return presentation.verdict(result)


def tables(result: Record, presentation: Presentation) -> Iterator[TextTable]:
    """Yield a result's tables, which depend on the command that made it."""
    summary, scores = result.summary, scores_of(presentation, currency_of(result.summary))
    if result.command == "compare":
        yield from _comparison(summary, presentation)
    elif result.command == "evaluate":
        yield side_by_side("Scores", summary["results"], scores)
    elif result.command == "sweep":
        yield from sweep_tables(summary, scores)
    else:
        yield side_by_side("Summary", {"": summary}, scores)
    yield from ac_tables(summary)


def ac_tables(summary: Summary) -> Iterator[TextTable]:
    """Yield a table for each run of which an AC power flow was asked."""
    for label, run in summary.get("results", {"": summary}).items():
        if "ac_check" in run:
            yield _ac_table(label, run["ac_check"])


def _comparison(summary: Summary, presentation: Presentation) -> Iterator[TextTable]:
    """Tabulate the scores that tell the kinds of agent apart, and then what they all share."""
    results = ranked(summary["results"], presentation)
    scores = scores_of(presentation, currency_of(summary))
    own = {key: score for key, score in scores.items() if key not in _SETTING}
    if results:
        found = {k: [score.of(run, k) for run in results.values()] for k, score in own.items()}
        telling = {k: own[k] for k in own if not _is_blank(found[k], k in presentation.scores)}
        yield side_by_side("Scores", results, telling)
    yield side_by_side("Equilibrium", {"": summary["equilibrium"]}, own)
    if results:
        setting = {key: scores[key] for key in _SETTING if key in scores}
        yield side_by_side("Each run", {"": next(iter(results.values()))}, setting)


def _is_blank(value: object, is_detail: bool) -> bool:
    """Return whether a value says nothing: a flag that is not set, or a detail that is zero."""
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return all(_is_blank(each, is_detail) for each in parts)
    return value is False or (is_detail and value == 0)


def _saving(summary: Summary) -> str:
    if not (saving := round(summary.get("daily_saving") or 0)):
        return ""
    change, amount = "lower" if saving > 0 else "raise", f"{currency_of(summary)}{abs(saving):,}"
    return f" There the devices {change} the cost of generation by {amount} a day."


def scores_of(presentation: Presentation, currency: str = "$") -> dict[str, Score]:
    """Return every score that a study's tables may show, with its units in this `currency`."""
    units = {"price": presentation.price_unit, "money": presentation.money_unit}
    scores = {**presentation.leading_scores, **_COMMON, **presentation.scores, **_SIZES}
    return {
        key: score._replace(label=score.label.format(**units).replace("$", currency))
        for key, score in scores.items()
    }


def ranked(results: Mapping[str, Summary], presentation: Presentation) -> dict[str, Summary]:
    """Sort the results from best to worst, by those of the study's goals that are shares."""
    keys = [key for key in presentation.goals if key.endswith("_share")]
    return dict(sorted(results.items(), key=lambda pair: [-(pair[1].get(k) or 0) for k in keys]))


def ranked_shares(results: Mapping[str, Summary], key: str) -> str:
    """List each kind of agent with its share under `key`, from the highest to the lowest."""
    return ", ".join(
        f"{name} {run[key]:z.1%}{' (knows the future)' * run['knows_future']}"
        for name, run in sorted(results.items(), key=lambda pair: -pair[1][key])
    )


def side_by_side(
    title: str, summaries: Mapping[str, Summary], scores: Mapping[str, Score]
) -> TextTable:
    """Build a table with a column for each summary, and a row for each score that any has.

    A score that is a mapping has a row for each name in it. A long list is left out.
    """
    runs = [Row("", "", summary, {}, {}) for summary in summaries.values()]
    rows = [
        [": ".join(filter(None, [column.score.label, column.name])), *column.cells]
        for column in columns_of(runs, scores)
        if not any(isinstance(each, list) and len(each) > _LONGEST_LIST for each in column.means)
    ]
    return TextTable(title, ["", *summaries], rows)


def _training_verdict(summary: Summary) -> str:
    share, where = summary["profit_share"], "equilibrium's prices"
    if summary["live"]:
        where = "live market's prices" + " of the test weeks" * ("weeks" in summary)
    elif "weeks" in summary:
        where = "test weeks' prices"
    stopped = "Training was stopped early. " if summary["interrupted"] else ""
    if share is None:
        return f"{stopped}At the {where}, a device has nothing to earn."
    steps, name = count_of(summary["steps"], "step"), summary["algorithm"]
    name = name.upper() if name in ("ppo", "sac") else name
    policy = f"After {steps}, the best {name} policy"
    if summary.get("picked_at_step") == 0:
        policy = (
            f"In {steps}, {name} never beat its untrained policy. That is the one saved, and it"
        )
    if (saved := summary.get("saving_share")) is not None:
        return f"{stopped}{policy} saves {saved:.1%} of the most that it could in the test weeks."
    return f"{stopped}{policy} earns {share:.1%} of the most that it could at the {where}."


def _evaluation_verdict(summary: Summary) -> str:
    results, weeks = summary["results"], f"{summary['weeks']} weeks".replace("train", "training")
    key, verb = ("saving_share", "save") if summary.get("live") else ("profit_share", "earn")
    if any(run[key] is None for run in results.values()):
        return f"At these prices, a device has nothing to {verb}."
    listed = ranked_shares(results, key)
    done = "saved" if summary.get("live") else "earned"
    ends = {name: run.get(f"{key}_interval") for name, run in results.items()}
    spans = ", ".join(f"{n} {own[0]:z.1%} to {own[1]:z.1%}" for n, own in ends.items() if own)
    intervals = f"\nTheir 95% intervals over the choice of weeks: {spans}." * bool(spans)
    return f"Share {done}, over {weeks}, of the most that hindsight allows: {listed}.{intervals}"


def _ac_table(label: str, checks: Sequence[Summary]) -> TextTable:
    rows = []
    for check in checks:
        cells = ["did not converge", "–", "–"]
        if check["converged"]:
            voltages = check["voltage_pu"].values()
            overloads = (f"{name} at {share:.0%}" for name, share in check["overloads"].items())
            span = f"{min(voltages):.3f} to {max(voltages):.3f}"
            cells = [span, f"{check['losses_mw']:,.1f}", ", ".join(overloads) or "none"]
        rows.append([str(check["hour"]), *cells])
    header = ["Hour", "Voltage (pu)", "Losses (MW)", "Overloads"]
    return TextTable(f"AC power flow{': ' if label else ''}{label}", header, rows)
