"""Tell a pandapower network's own entries from whatever else a user has attached to it."""

import copy
from functools import cache

import pandapower

from prosumer_grids.quiet import quiet_pandapower
from prosumer_grids.readers.pandapower.protocol import Net

NOT_MODELLED = (
    *("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
    *("line_dc", "source_dc", "load_dc"),
)
_OPTIONAL = ("characteristic", "trafo_characteristic_table", "shunt_characteristic_table")
_OF_OLD_VERSIONS = ("sn_kva", "polynomial_cost", "piecewise_linear_cost")


@cache
def known_entries() -> frozenset[str]:
    """Return the names of the tables and settings that pandapower itself defines."""
    with quiet_pandapower():
        standard = pandapower.create_empty_network(add_stdtypes=False)
    return frozenset((*standard, *NOT_MODELLED, *_OPTIONAL, *_OF_OLD_VERSIONS))


def bare_copy(net: Net, emptied: tuple[str, ...] = ()) -> Net:
    """Copy a network deeply, without controllers or the user's own attributes.

    The tables named in `emptied` keep their columns, and lose their rows.
    """
    entries = {key: entry for key, entry in net.items() if key in known_entries()}
    for element in entries.keys() & {"controller", *emptied}:
        entries[element] = getattr(net, element).iloc[:0]
    return copy.deepcopy(pandapower.pandapowerNet(entries))
