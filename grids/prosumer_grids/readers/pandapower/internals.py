"""The one module that uses pandapower's private names.

Its public converter drops a bus that stands alone, and does not say which element each branch came
from. Its result tables hold neither a line's shadow price nor a flow for each such branch.
"""

from typing import NamedTuple, Protocol, TypedDict, cast

import numpy as np
from pandapower.auxiliary import _init_rundcopp_options
from pandapower.pd2ppc import _pd2ppc

from prosumer_grids.arrays import Bools, Floats, Ints
from prosumer_grids.readers.pandapower.protocol import Net


class Matrices(NamedTuple):
    """A network in MATPOWER's form, with its idle buses and branches too."""

    bus: Floats
    branch: Floats
    is_closed: Bools  # by branch
    bus_row: Ints  # by bus of the network. Buses that a switch ties share one
    branch_spans: dict[str, tuple[int, int]]  # where each kind of element starts and stops
    switch_is_branch: Bools


class _Lookups(TypedDict):
    bus: Ints
    branch: dict[str, tuple[int, int]]


class _Converted(Protocol):
    """The private attributes that pandapower's converter leaves on a network."""

    _pd2ppc_lookups: _Lookups
    _impedance_bb_switches: Bools
    _ppc: dict[str, Floats]


def to_matrices(net: Net) -> Matrices:
    """Convert a network as `rundcopp` does, but keep the islands that have no slack.

    pandapower writes to `net` as it converts it, so pass a copy.
    """
    _init_rundcopp_options(
        net, check_connectivity=False, switch_rx_ratio=0.5, delta=0, trafo3w_losses="hv"
    )
    case, internal = _pd2ppc(net)
    converted = cast(_Converted, net)
    return Matrices(
        bus=case["bus"],
        branch=case["branch"].real,
        is_closed=internal["internal"]["branch_is"],
        bus_row=converted._pd2ppc_lookups["bus"][net.bus.index.to_numpy()].astype(np.int64),
        branch_spans=converted._pd2ppc_lookups["branch"],
        switch_is_branch=converted._impedance_bb_switches,
    )


def branch_results(net: Net, rows: Ints, columns: list[int]) -> Floats:
    """Return part of the last solution's matrix of branches, as [column, row]."""
    return cast(_Converted, net)._ppc["branch"][rows][:, columns].real.T
