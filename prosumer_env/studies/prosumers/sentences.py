"""What the prosumer study's results say, in sentences and in the user's terms."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence

from prosumer_env.errors import count_of
from prosumer_env.findings import Record, Summary
from prosumer_env.report.presentation import GAINS, Cases, currency_of
from prosumer_env.report.tables import ranked_shares
from prosumer_env.studies.prosumers.findings.scores import EARNING, LEARNING_DAYS, REACHED

_DEVICES = {"battery": "batteries", "vehicle": "vehicles"}
_MOST_POPULATIONS = 3
_PEAKS = (
    ("net peak, which plants must meet", "net_peak_mw", "net_peak_without_storage_mw"),
    ("gross peak, which wires must carry", "peak_demand_mw", "peak_without_storage_mw"),
    ("largest ramp, which plants follow", "largest_ramp_mw", "largest_ramp_without_storage_mw"),
)


def verdict(result: Record) -> str:
    """Say which agents saved most, what to bear in mind, and which reached the equilibrium.

    If one day repeats, as in the paper, the main question is the last, so its answer comes first.
    """
    equilibrium, results = result.summary["equilibrium"], result.summary["results"]
    ranking = list(_ranking(result.summary, _devices(result)))
    arrivals = _arrivals(results) if equilibrium.get("horizon", "day") == "day" else []
    return "\n".join(ranking + arrivals if equilibrium.get("start") else arrivals + ranking)


def findings(result: Record, cases: Cases) -> Iterator[str]:
    """Say what becomes of the peaks, and who gains in the best case and in the worst.

    The best is the one that saves most without foresight, and the worst has the lowest share.
    The caveats of a history and of vehicles come first, since all the rest hangs on them.
    """
    yield from _of_a_history(result.summary)
    yield from _of_vehicles([run for run in cases.values() if "daily_vehicle_mwh" in run])
    yield from _exploitability(result.summary) if result.command == "evaluate" else ()
    whose = "A mean week's" if result.command == "evaluate" else "The"
    for peak, key, idle in _PEAKS:
        if rises := {case: run[key] - run[idle] for case, run in cases.items() if idle in run}:
            yield f"{whose} {peak}, {_changes(rises)}."
    saved = {case: run.get("daily_saving") for case, run in cases.items() if "populations" in run}
    if acting := [case for case, saving in saved.items() if saving is None or round(saving, 2)]:
        best = max(acting, key=lambda c: (not cases[c].get("knows_future"), saved[c] or 0))
        worst = min(acting, key=lambda c: cases[c].get("saving_share") or saved[c] or 0)
        for case in dict.fromkeys([best, worst]):
            if said := " ".join(_gains(cases[case], case[1], currency_of(result.summary))):
                yield said


def quantity(sweep: Record, keys: Sequence[str], means: Summary) -> tuple[str, float] | None:
    """Turn a number of agents at each bus into the devices in all.

    If several populations' numbers move together, it is the first one's share of the devices.
    """
    names = [k[len("population.") : -len(".agents")] for k in keys if k.endswith(".agents")]
    counts = {name: own["devices"] for name, own in means.get("populations", {}).items()}
    if not (counts and keys[0].endswith(".agents")):
        return None
    if len(names) == 1:
        return f"{_devices(sweep)} in all", round(sum(counts.values()))
    name = {str(place): name for place, name in enumerate(counts)}.get(names[0], names[0])
    share = round(100 * counts.get(name, 0) / (sum(counts.values()) or 1), 2)
    return f"% of {_devices(sweep)} in '{name}'", share if share % 1 else int(share)


def gains_of(run: Summary) -> dict[str, float]:
    """Return what each party gains in a day, by its name in words. A history has no lines."""
    gains, absent = run.get(GAINS, {}), "lines" if "stand_in_days" in run else None
    return {party.replace("_", " "): gain for party, gain in gains.items() if party != absent}


def _of_a_history(summary: Summary) -> Iterator[str]:
    """Say how like real storage a backtest is, how good the curves are, and what flatters."""
    if test := summary.get("equilibrium", summary).get("backtest"):
        said = {key: "–" if value is None else f"{value:.2f}" for key, value in test.items()}
        whose = "The equilibrium's" if "equilibrium" in summary else "The modelled"
        rival = f" (last year's mean day: {said['last_year_correlation']})"
        yield (
            f"{whose} storage has a correlation of {said['storage_correlation']} with the real one"
            f"{rival * ('–' not in rival)}, and its prices one of {said['price_correlation']}. "
            f"It gives {test['given_mwh']:,.0f} MWh, against {test['real_given_mwh']:,.0f}."
        )
    runs = [run for run in summary.get("runs", [summary]) if "curve_fit" in run]
    if fits := sorted(max(run["curve_fit"], 0) for run in runs if run["curve_fit"] is not None):
        share = " to ".join(dict.fromkeys(f"{fit:.0%}" for fit in (fits[0], fits[-1])))
        yield f"The supply curves explain {share} of how prices vary within a day."
    if days := max((run["stand_in_days"] for run in runs), default=0):
        yield f"The curves were fitted to the run's first {count_of(days, 'day')}, which flatters."
    if own := ", ".join(dict.fromkeys(key for run in runs for key in run["own_forecasts"])):
        yield f"With no forecast, {own} had to be known a day ahead, which flatters the agents."


def _of_vehicles(runs: Sequence[Summary]) -> Iterator[str]:
    """Say what vehicles are measured against, and whether a run's first hours count."""
    if runs:
        yield "Idle vehicles charge on arrival, and savings and changes are measured against that."
    if whole := [run for run in runs if run.get("scored_days") == run.get("days")]:
        remedy = " To leave it out, set scored_days below days." * ("days" in whole[0])
        yield f"Those plugged in as the run begins start at once, which can make a peak.{remedy}"
    if short_mwh := max((run["vehicle_shortfall_mwh"] for run in runs), default=0):
        yield f"An import limit leaves vehicles short, by up to {short_mwh:,.4g} MWh in a run."


def _exploitability(summary: Summary) -> Iterator[str]:
    """Give both bounds on exploitability, for each kind that has them."""
    spans = [
        f"{name} {lower:.3f} to {run['exploitability']:z.3f}"
        for name, run in summary["results"].items()
        if (lower := run.get("exploitability_no_foresight")) is not None
    ]
    if spans:
        unit = f"{currency_of(summary)} a day"
        yield f"What one device could gain by leaving the crowd, in {unit}: {', '.join(spans)}."


def _devices(result: Record) -> str:
    """Name the scenario's devices in the plural, as "devices" unless they are all of one sort."""
    groups = tomllib.loads(result.scenario_toml).get("population", [])
    names = {name for key, name in _DEVICES.items() for group in groups if key in group}
    return names.pop() if len(names) == 1 else "devices"


def _changes(rises: Mapping[tuple[str, str], float]) -> str:
    """Say in which case a peak falls most, and in which each kind of agent first raises it."""
    mw = {case: f"{abs(rise):,.{0 if abs(rise) >= 1 else 2}f} MW" for case, rise in rises.items()}
    said = {case: f"{mw[case]} for {case[1]}" if len(mw) > 1 else mw[case] for case in mw}
    lowest, raised = min(rises, key=rises.__getitem__), dict[str, list[str]]()
    for case in (case for case, rise in rises.items() if round(rise, 2) > 0):
        raised.setdefault(case[0], []).append(said[case])
    firsts = (first + f" (and {len(more)} more)" * bool(more) for first, *more in raised.values())
    falls = f"falls by {'up to ' * (len(mw) > 1)}{said[lowest]}" * (round(rises[lowest], 2) < 0)
    parts = falls, f"rises by {', '.join(firsts)}" * bool(raised)
    return ", and ".join(filter(None, parts)) or "does not change"


def _gains(run: Summary, name: str, sign: str) -> Iterator[str]:
    """Say what each party gains in one run, and what one real home does."""
    if parts := [f"{who} {gain:+,.0f}" for who, gain in gains_of(run).items() if round(gain)]:
        yield f"Who gains{f' from {name}' * bool(name)}, in {sign} a day: {', '.join(parts)}."
    elif name:
        yield f"For {name}:"
    owners = [each for each in run["populations"].items() if each[1].get("yearly_gain")]
    for group, own in owners[:_MOST_POPULATIONS]:
        gain, years = own["yearly_gain"], own.get("payback_years")
        amount = f"{'gains' if gain > 0 else 'loses'} {sign}{abs(gain):,.0f} a year at this rate"
        payback = f", and pays back in {years:,.1f} years" if years else ""
        yield f"An owner in '{group}' {amount}{payback}."


def _ranking(summary: Summary, devices: str) -> Iterator[str]:
    """Yield sentences that rank the agents by saving share, and then any caveats."""
    results = summary["results"]
    if "best_daily_saving" not in summary:  # Release 1.0.0 stored none.
        return
    if summary["best_daily_saving"] is None:
        yield "The best saving was not found, so the agents are not ranked."
    elif any(run["saving_share"] is None for run in results.values()):
        yield f"These {devices} have nothing to save here."
    else:
        days = count_of(next(iter(results.values()))["scored_days"], "scored day")
        best = f"{currency_of(summary)}{summary['best_daily_saving']:,.0f}"
        yield f"Over {days}, these {devices} could have saved {best} a day in generation."
        yield f"Share saved: {ranked_shares(results, 'saving_share')}."
    if learning := [name for name, run in results.items() if run["scored_while_learning"]]:
        yield (
            f"The scored days include some of the first {LEARNING_DAYS}, on which agents were "
            f"still learning: {', '.join(learning)}."
        )


def _arrivals(results: Mapping[str, Summary]) -> list[str]:
    """Write sentences that group the agents by whether they reached the equilibrium."""
    gaps = {name: run["price_gap"] for name, run in results.items() if run["price_gap"] is not None}
    if not gaps:
        return [
            "There is no price gap to score: storage changes no price here, or every scored "
            "day had a shock."
        ]
    groups: dict[str, list[str]] = {
        "Reached the equilibrium": [],
        "Only on average": [],
        "Near its prices, but earning too little": [],
        "Did not": [],
    }
    reached, swinging, churning, missed = groups.values()
    for name, gap in gaps.items():
        if day := results[name]["reached_on_day"]:
            reached.append(f"{name} (gap {gap:.3f}, from day {day})")
        else:
            near = swinging if (results[name]["profit_share"] or 0) >= EARNING else churning
            (near if gap <= REACHED else missed).append(f"{name} (gap {gap:.3f})")
    reached += [] if reached else ["none"]
    return [
        *(f"{words}: {', '.join(names)}." for words, names in groups.items() if names),
        "A gap of 0 is the equilibrium and 1 is idle devices. Reaching it takes a gap of at most "
        f"{REACHED} and a profit share of at least {EARNING}.",
    ]
