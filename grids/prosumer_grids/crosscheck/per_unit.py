"""Build a pandapower network from branches in per unit, with every bus at one voltage."""

import numpy as np
import pandapower

from prosumer_grids.arrays import Floats, Ints
from prosumer_grids.readers import branches
from prosumer_grids.readers.pandapower.protocol import Net

_KV = 100.0


def build_net(buses: int, branch: Floats, base_mva: float) -> tuple[Net, Ints]:
    """Build a network of `buses` buses from MATPOWER's matrix of branches.

    In `branch`, the ends are the buses' positions, and a rating of inf means no limit. Also return
    each branch's row in pandapower's own matrix, where lines precede transformers.
    """
    net = pandapower.create_empty_network(sn_mva=base_mva, add_stdtypes=False)
    pandapower.create_buses(net, buses, _KV)
    is_transformer = ~np.isin(branch[:, branches.TAP], (0, 1)) | (branch[:, branches.SHIFT] != 0)
    if not is_transformer.all():
        _add_lines(net, branch[~is_transformer])
    if is_transformer.any():
        _add_transformers(net, branch[is_transformer])
    return net, np.argsort(np.argsort(is_transformer, kind="stable"))


def _add_lines(net: Net, branch: Floats) -> None:
    base_ohm = _KV**2 / net.sn_mva
    pandapower.create_lines_from_parameters(
        net,
        branch[:, branches.FROM].astype(np.int64),
        branch[:, branches.TO].astype(np.int64),
        length_km=1.0,
        r_ohm_per_km=branch[:, branches.RESISTANCE] * base_ohm,
        x_ohm_per_km=branch[:, branches.REACTANCE] * base_ohm,
        c_nf_per_km=branch[:, branches.CHARGING] / base_ohm / (2 * np.pi * net.f_hz) * 1e9,
        max_i_ka=net.sn_mva / (np.sqrt(3) * _KV),
        max_loading_percent=_loading_percent(net, branch),
    )


def _add_transformers(net: Net, branch: Floats) -> None:
    start, end = branch[:, [branches.FROM, branches.TO]].astype(np.int64).T
    resistance, reactance = branch[:, branches.RESISTANCE], branch[:, branches.REACTANCE]
    tap = np.where(branch[:, branches.TAP] == 0, 1, branch[:, branches.TAP])
    pandapower.create_transformers_from_parameters(
        net,
        start,
        end,
        sn_mva=net.sn_mva,
        vn_hv_kv=tap * _KV,
        vn_lv_kv=_KV,
        vkr_percent=100 * resistance,
        vk_percent=100 * np.copysign(np.hypot(resistance, reactance), reactance),
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=branch[:, branches.SHIFT],
        max_loading_percent=_loading_percent(net, branch),
    )
    half_mvar = branch[:, branches.CHARGING] / 2 * net.sn_mva
    if half_mvar.any():  # pandapower's transformers cannot be capacitive
        charging_mvar = np.append(half_mvar / tap**2, half_mvar)
        pandapower.create_shunts(net, np.append(start, end), q_mvar=-charging_mvar, vn_kv=_KV)


def _loading_percent(net: Net, branch: Floats) -> Floats:
    rating = branch[:, branches.RATING]
    return np.where(np.isfinite(rating), 100 * rating / net.sn_mva, 0)
