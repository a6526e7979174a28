import pickle

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from grids.nodal_support import CASES, PLAIN, fourteen_plants, load_text, sunny_hours
from prosumer_grids import ClearingError, GridError, NodalMarket, load_grid
from prosumer_grids.crosscheck import PandapowerMarket, ac_check, to_pandapower
from prosumer_grids.readers import snapshot

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.mark.no_cover
def test_prices_match_rundcopp_on_200_hours():
    net = pn.case30()
    grid = load_grid(net)
    market, rng = NodalMarket(grid), np.random.default_rng(0)
    usual_mw, congested = net.load.p_mw.to_numpy(), 0
    for _ in range(200):
        net.load["p_mw"] = (
            usual_mw * rng.uniform(0.9, 1.28) * rng.uniform(0.95, 1.05, len(usual_mw))
        )
        pp.rundcopp(net)
        clearing = market.clear(np.bincount(net.load.bus, net.load.p_mw, 30))
        np.testing.assert_allclose(clearing.lmp, net.res_bus.lam_p, rtol=0, atol=1e-3)
        congested += clearing.shadow_price.any()
    assert 20 < congested < 180


def test_both_engines_agree_through_a_day_with_curtailment():
    grid = fourteen_plants(300)
    fast, reference = NodalMarket(grid), PandapowerMarket(grid)
    curtailed_mw = congestion = 0
    for hour in sunny_hours(24):
        ours, theirs = fast.clear(*hour), reference.clear(*hour)
        np.testing.assert_allclose(ours.lmp, theirs.lmp, rtol=0, atol=1e-3)
        assert ours.curtailed_mw == pytest.approx(theirs.curtailed_mw, abs=0.01)
        curtailed_mw += ours.curtailed_mw
        congestion += ours.shadow_price.sum()
    assert min(curtailed_mw, congestion) > 0


@pytest.mark.parametrize(
    "name",
    ["phase_shifter", "piecewise_costs", "one_bus_island", "isolated_generator", "short_supply"],
)
def test_both_engines_give_the_same_clearing(name):
    grid = load_grid(CASES / f"{name}.m")
    ours, theirs = (market(grid).clear(grid.load_mw) for market in (NodalMarket, PandapowerMarket))
    for field in ours._fields:
        np.testing.assert_allclose(getattr(ours, field), getattr(theirs, field), atol=1e-3)


def test_the_pandapower_engine_spills_a_surplus():
    clearing = PandapowerMarket(load_grid(CASES / "plain.m")).clear([-40, 10, 10], [15, 0, 0])
    np.testing.assert_allclose(clearing.lmp, -10_000)
    assert (clearing.curtailed_mw, clearing.spilled_mw) == pytest.approx((15, 5), abs=1e-3)


def test_the_pandapower_engine_reports_failure():
    grid = load_grid(CASES / "phase_shifter.m").with_line_limit(1)
    with pytest.raises(ClearingError, match="did not converge"):
        PandapowerMarket(grid).clear(grid.load_mw)


def test_an_exported_grid_is_the_same_problem():
    grid = load_grid("case300")  # with shunts, static generators and a negative reactance
    net = to_pandapower(grid)
    net.load["p_mw"] = 0.9 * grid.load_mw
    pp.rundcopp(net)
    clearing = NodalMarket(grid).clear(0.9 * grid.load_mw)
    np.testing.assert_allclose(net.res_bus.lam_p[grid.node], clearing.lmp, atol=1e-3)
    assert net.res_cost == pytest.approx(clearing.cost)


def check(source, grid, demand_mw):
    return ac_check(source, grid, demand_mw, NodalMarket(grid).clear(demand_mw).injection_mw)


def test_the_ac_check_is_pandapowers_flow_at_the_cleared_dispatch():
    net = pn.case14()
    net.shunt["p_mw"] = 2.0
    grid = load_grid(net)
    result = check(net, grid, 1.2 * grid.load_mw)
    net.load[["p_mw", "q_mvar"]] *= 1.2
    pp.rundcopp(net)
    net.gen["p_mw"] = net.res_gen.p_mw
    pp.runpp(net, numba=False)
    assert result.converged
    np.testing.assert_allclose(result.voltage_pu, net.res_bus.vm_pu, atol=1e-6)
    losses_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert result.losses_mw == pytest.approx(losses_mw, abs=1e-4)


def test_the_ac_check_of_a_matpower_case_solves_matpowers_equations(tmp_path):
    from scipy.optimize import fsolve

    text = PLAIN.replace("0.2\t0\t100\t100\t100\t0\t0", "0.2\t0.1\t100\t100\t100\t1.05\t1.5")
    text = text.replace("0.15\t0", "0.15\t0.04").replace("190\t0\t0\t0", "190\t30\t2\t9")
    grid = load_text(tmp_path, text)
    injection_mw = NodalMarket(grid).clear(grid.load_mw).injection_mw
    result = ac_check(tmp_path / "case.m", grid, grid.load_mw, injection_mw)

    admittance = np.diag([0, 0, 0.02 + 0.09j])
    shifter = 1.05 * np.exp(1j * np.radians(1.5))
    for start, end, x, b, tap in [
        (0, 1, 0.1, 0, 1),
        (0, 2, 0.2, 0.1, shifter),
        (1, 2, 0.15, 0.04, 1),
    ]:
        y = 1 / (0.01 + 1j * x)
        admittance[np.ix_([start, end], [start, end])] += [
            [(y + 0.5j * b) / abs(tap) ** 2, -y / np.conj(tap)],
            [-y / tap, y + 0.5j * b],
        ]

    def power(unknown):
        voltage = np.array([1, np.exp(1j * unknown[0]), unknown[2] * np.exp(1j * unknown[1])])
        return 100 * voltage * np.conj(admittance @ voltage)

    wanted = [injection_mw[1], -190, -30]
    solution = fsolve(lambda u: np.append(power(u)[1:].real, power(u)[2].imag) - wanted, [0, 0, 1])
    np.testing.assert_allclose(result.voltage_pu, [1, 1, solution[2]], atol=1e-7)
    assert result.losses_mw == pytest.approx(power(solution).real.sum() - 2 * solution[2] ** 2)


def test_the_ac_check_names_overloads_and_skips_dead_buses():
    grid = load_grid(CASES / "isolated_generator.m")
    result = check(CASES / "isolated_generator.m", grid, grid.load_mw)
    assert result.overloaded == ("1-3",)
    assert 1 < result.loading[1] < 1.1
    assert np.isnan(result.voltage_pu).tolist() == [True, False, False, False]


def test_the_ac_check_follows_replaced_generators_and_open_switches():
    net = pn.example_multivoltage()
    grid = load_grid(net)
    grid = grid.with_generators(grid.buses[net.ext_grid.bus], 500, 20, 0).with_line_limit(500)
    result = check(net, grid, grid.load_mw)
    net.gen["in_service"] = net.sgen["in_service"] = False
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    np.testing.assert_allclose(result.voltage_pu, net.res_bus.vm_pu, atol=1e-6)


def test_a_flow_that_does_not_converge_is_a_result():
    grid = load_grid(CASES / "plain.m")
    result = ac_check(CASES / "plain.m", grid, [0, 0, 5000], [5000, 0, -5000])
    assert not result.converged
    assert np.isnan(result.voltage_pu).all()


def test_the_ac_check_refuses_another_grids_source():
    grid = load_grid(CASES / "plain.m")
    with pytest.raises(GridError, match="does not have the buses and lines"):
        check(CASES / "one_bus_island.m", grid, grid.load_mw)


def test_a_snapshot_serves_the_ac_check_once_its_file_is_gone(tmp_path):
    grid, path = load_text(tmp_path, PLAIN), tmp_path / "case.m"
    hour = grid.load_mw, NodalMarket(grid).clear(grid.load_mw).injection_mw
    expected, sent = ac_check(path, grid, *hour), pickle.dumps(snapshot(path))
    path.unlink()
    copy = pickle.loads(sent)
    assert load_grid(copy).digest(labels=True) == grid.digest(labels=True)
    assert ac_check(copy, grid, *hour).losses_mw == expected.losses_mw > 0
