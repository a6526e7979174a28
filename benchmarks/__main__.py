"""`scripts/benchmark`."""

import argparse
from pathlib import Path

from benchmarks import bills, crowd, history, learning, parts, real, release, sessions

PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (
        parts.simulate,
        parts.market,
        parts.solve,
        real.year,
        real.month,
        history.history,
        real.many_hours,
        real.planners,
        real.solver_scaling,
        real.whole_years,
        release.release,
        crowd.bidding,
        bills.demand_charge,
        sessions.sessions,
        parts.first_run,
        parts.start_up,
        parts.environments,
        learning.learning,
        learning.policies,
        parts.vectors,
        parts.scaling,
        parts.micro_storage,
        parts.thermostats,
        parts.vehicles,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(
        "scripts/benchmark", description="Times prosumer-env beside its peers."
    )
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--repeats", type=int, default=3, help="measurements for each spread")
    parser.add_argument(
        "--peer-hours", type=int, default=240, help="hours that pandapower clears, scaled to 2,400"
    )
    parser.add_argument(
        "--grids",
        type=Path,
        default=Path(__file__).parents[2] / "shared" / "grids",
        help="a folder with the Power Grid Library's 118-bus and 1,354-bus cases",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is named {unknown.pop()}")
    settings = parts.Settings(arguments.repeats, arguments.peer_hours, arguments.grids)
    row = "{:<37}{:>27}{:>27}{:>29}{:>10}".format
    print(row("Median (range)", "Ours", "Peer", "Ratio", "Target"))
    for name in arguments.parts or PARTS:
        for cells in PARTS[name](settings):
            print(row(*cells), flush=True)


main()
