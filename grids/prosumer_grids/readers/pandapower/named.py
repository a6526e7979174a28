"""The networks that ship with pandapower."""

import difflib
import inspect
from collections.abc import Callable

import pandapower.networks

from prosumer_grids.errors import GridError
from prosumer_grids.quiet import quiet_pandapower
from prosumer_grids.readers.pandapower.protocol import Net


def build_named(name: str) -> Net:
    """Build the network of this name in `pandapower.networks`, or suggest a similar name."""
    builders = network_builders()
    if name not in builders:
        by_lower_case = {known.lower(): known for known in builders}
        close = difflib.get_close_matches(name.lower(), by_lower_case)
        hint = f" Did you mean {' or '.join(by_lower_case[c] for c in close)}?" if close else ""
        raise GridError(
            f"pandapower.networks has no network named {name}.{hint} Give a name such as case14, "
            "or the path of a .m, .mat or .json file."
        )
    with quiet_pandapower():
        return builders[name]()


def network_builders() -> dict[str, Callable[[], Net]]:
    """Return, by name, the functions of `pandapower.networks` that build with no argument.

    The package also exports many functions that are not its own, and those are left out.
    """
    return {
        name: function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.")
        and not name.startswith("_")
        and all(
            parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
            for parameter in inspect.signature(function).parameters.values()
        )
    }
