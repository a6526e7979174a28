"""Clear one hour at a grid's own load, for the command `clear`."""

from collections.abc import Iterator

import numpy as np

from prosumer_env.findings import Facts, Summary
from prosumer_env.report.tables import TextTable
from prosumer_env.studies.network.variables import by_bus
from prosumer_grids import NodalMarket, load_grid


def clear_own_load(source: str, lost_load_price: float) -> Facts:
    """Clear a grid at its case's load, and summarise the cost, prices and binding lines."""
    grid = load_grid(source)
    hour, lines = NodalMarket(grid, lost_load_price).clear(grid.load_mw), grid.lines
    binding: list[Facts] = [
        {
            "line": lines.names[line],
            "from_bus": int(grid.buses[lines.from_bus[line]]),
            "to_bus": int(grid.buses[lines.to_bus[line]]),
            "flow_mw": float(hour.flow_mw[line]),
            "limit_mw": float(lines.limit_mw[line]),
            "shadow_price": float(hour.shadow_price[line]),
        }
        for line in np.flatnonzero(hour.shadow_price > 1e-7)
    ]
    return {
        "cost": float(hour.cost),
        "lmp": by_bus(grid, hour.lmp),
        "binding_lines": binding,
        "shed_mw": hour.shed_mw,
        "spilled_mw": hour.spilled_mw,
    }


def tables(summary: Summary) -> Iterator[TextTable]:
    """Tabulate the summary that `clear_own_load` returns."""
    prices = [[bus, f"{price:,.4f}"] for bus, price in summary["lmp"].items()]
    yield TextTable("Prices", ["Bus", "LMP ($/MWh)"], prices)
    if binding := summary["binding_lines"]:
        rows = [
            [str(line[key]) for key in ("line", "from_bus", "to_bus")]
            + [f"{line['flow_mw']:,.1f}", f"{line['shadow_price']:,.4f}"]
            for line in binding
        ]
        header = ["Line", "From", "To", "Flow (MW)", "Shadow price ($/MWh)"]
        yield TextTable("Binding lines", header, rows)
    totals = [
        ["Generation cost ($/h)", f"{summary['cost']:,.2f}"],
        ["Load shed (MW)", f"{summary['shed_mw']:,.2f}"],
        ["Surplus spilled (MW)", f"{summary['spilled_mw']:,.2f}"],
        ["Binding lines", str(len(binding))],
    ]
    yield TextTable("The hour", ["", ""], totals)
