"""The only use of pandapower's private names.

Its public converter drops a bus that stands alone, and does not say which element each branch came
from. Its result tables hold neither a line's shadow price nor a flow for each such branch.
"""

from typing import Any, NamedTuple

import numpy as np
from pandapower.auxiliary import _init_rundcopp_options
from pandapower.pd2ppc import _pd2ppc

from prosumer_grids.arrays import Bools, Floats, Ints


class Matrices(NamedTuple):
    """A network in MATPOWER's form, with its idle buses and branches too."""

    bus: Floats
    branch: Floats
    is_closed: Bools  # by branch
    bus_row: Ints  # by bus of the network. Buses that a switch ties share one
    branch_spans: dict[str, tuple[int, int]]  # where each kind of element starts and stops
    switch_is_branch: Bools


def to_matrices(net: Any) -> Matrices:
    """As `rundcopp` sees the network, but keeping islands that have no slack. It is written to."""
    _init_rundcopp_options(
        net, check_connectivity=False, switch_rx_ratio=0.5, delta=0, trafo3w_losses="hv"
    )
    case, internal = _pd2ppc(net)
    return Matrices(
        bus=case["bus"],
        branch=case["branch"].real,
        is_closed=internal["internal"]["branch_is"],
        bus_row=net._pd2ppc_lookups["bus"][net.bus.index.to_numpy()].astype(np.int64),
        branch_spans=net._pd2ppc_lookups["branch"],
        switch_is_branch=net._impedance_bb_switches,
    )


def branch_results(net: Any, rows: Ints, column: int) -> Floats:
    """A column of the last solution, for these rows of pandapower's matrix of branches."""
    return net._ppc["branch"][rows, column].real
