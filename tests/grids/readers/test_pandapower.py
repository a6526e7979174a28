import copy
import json
import pickle
import sys
import threading

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import Characteristic, ConstControl, SplineCharacteristic
from pandapower.control.util.characteristic import LogSplineCharacteristic
from pandapower.pypower.idx_brch import F_BUS, PF
from pandapower.pypower.idx_bus import BASE_KV

from grids.nodal_support import assert_physical, load_text
from prosumer_grids import GridError, NodalMarket, load_grid
from prosumer_grids.readers import snapshot
from prosumer_grids.readers.pandapower import internals as pandapower_internals

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def pristine():
    """A congested network with one of nearly every element, and gaps in its indices."""
    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(net, 9, [110, 110, 110, 110, 20, 10, 20, 110, 110], index=range(10, 100, 10))
    net.bus.loc[90, "in_service"] = False
    for start, end, km in [(10, 20, 20), (10, 30, 9), (20, 30, 30), (10, 40, 5), (20, 90, 5)]:
        pp.create_line(net, start, end, km, "149-AL1/24-ST1A 110.0", max_loading_percent=40)
    net.line.loc[0, "parallel"] = 2
    pp.create_switch(net, 30, 40, "b", closed=True)
    pp.create_switch(net, 20, 40, "b", closed=False)
    pp.create_switch(net, 40, 3, "l", closed=False)
    pp.create_switch(net, 20, 80, "b", closed=True, z_ohm=2)
    pp.create_impedance(net, 80, 30, 0.01, 0.3, sn_mva=50)
    pp.create_transformer3w(net, 40, 50, 60, "63/25/38 MVA 110/20/10 kV", max_loading_percent=90)
    pp.create_transformer(net, 20, 70, "40 MVA 110/20 kV", tap_pos=3, max_loading_percent=100)
    net.trafo["shift_degree"] = 2.0
    pp.create_line(net, 50, 70, 9, "NA2XS2Y 1x240 RM/25 12/20 kV", max_loading_percent=100)
    pp.create_loads(net, [30, 40, 50, 60, 70, 90], [40, 30, 12, 20, 9, 5], scaling=0.9)
    pp.create_load(net, 30, 99, in_service=False)
    pp.create_sgen(net, 50, 4, scaling=0.5)
    pp.create_storage(net, 60, 1.5, 10)
    pp.create_shunt(net, 40, 1, p_mw=0.4)
    pp.create_ward(net, 20, 2, 0, 0.5, 0)
    pp.create_xward(net, 80, 1, 0, 0.3, 0, 1, 5, 1.0)
    pp.create_motor(net, 70, 1, 0.9, efficiency_percent=80)
    pp.create_gen(net, 20, 3, controllable=False)
    offers = [
        ("ext_grid", pp.create_ext_grid(net, 10), 20, 0.02),
        ("gen", pp.create_gen(net, 40, 0, min_p_mw=5, max_p_mw=90, controllable=True), 45, 0.1),
        ("sgen", pp.create_sgen(net, 60, 0, min_p_mw=0, max_p_mw=8, controllable=True), 30, 0.2),
        ("load", pp.create_load(net, 20, 0, min_p_mw=1, max_p_mw=6, controllable=True), -70, 0),
        (
            "storage",
            pp.create_storage(net, 30, 0, 9, min_p_mw=-2, max_p_mw=2, controllable=True),
            -35,
            0,
        ),
    ]
    for element, index, linear, quadratic in offers:
        pp.create_poly_cost(net, index, element, linear, cp2_eur_per_mw2=quadratic)
    return net


@pytest.fixture
def net(pristine):
    return copy.deepcopy(pristine)


@pytest.fixture(scope="module")
def saved(pristine):
    return pp.to_json(pristine)


def assert_matches_rundcopp(grid, net):
    clearing = NodalMarket(grid).clear(grid.load_mw)
    pp.rundcopp(net)
    live = grid.in_service
    lmp = net.res_bus.lam_p.loc[net.bus.index]
    np.testing.assert_allclose(clearing.lmp[live], lmp[live], atol=1e-3)
    assert clearing.cost == pytest.approx(net.res_cost, rel=1e-6)
    assert_physical(grid, grid.load_mw, clearing)
    return clearing


@pytest.mark.parametrize("name", ["case5", "case24_ieee_rts", "case39", "case300", "iceland"])
def test_pandapowers_cases_after_a_round_trip(tmp_path, name):
    net = getattr(pn, name)()
    assert_matches_rundcopp(load_text(tmp_path, pp.to_json(net), "net.json"), net)


def test_every_kind_of_element(net, saved):
    grid = load_grid(net)
    assert pp.to_json(net) == saved
    clearing = assert_matches_rundcopp(grid, net)
    assert clearing.shadow_price.any()
    flow_mw = dict(zip(grid.lines.names, clearing.flow_mw, strict=True))
    assert flow_mw["10-30 (line 1)"] == pytest.approx(net.res_line.p_from_mw[1])
    assert flow_mw["20-70 (trafo 0)"] == pytest.approx(net.res_trafo.p_hv_mw[0])
    assert flow_mw["40-60 (trafo3w 0 lv)"] == pytest.approx(-net.res_trafo3w.p_lv_mw[0])
    assert "20-80 (switch 3)" in flow_mw
    assert not {"10-40 (line 3)", "20-90 (line 4)"} & flow_mw.keys()


def test_shuffled_tables(net):
    for element in ("bus", "line", "load", "gen", "switch", "poly_cost"):
        net[element] = net[element].iloc[::-1]
    grid = load_grid(net)
    assert grid.buses.tolist() == list(range(90, 0, -10))
    assert_matches_rundcopp(grid, net)


def test_piecewise_costs(net):
    net.poly_cost = net.poly_cost.iloc[:0]
    net.load["controllable"] = net.storage["controllable"] = False
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = 0.0, 200.0
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 30, 10], [30, 200, 25]])
    pp.create_pwl_cost(net, 1, "gen", [[10, 20, 40], [20, 50, 55]])
    assert_matches_rundcopp(load_grid(net), net)


def test_islands_without_a_slack_clear_alone(net):
    supplied, dark = pp.create_buses(net, 2, 110)
    pp.create_loads(net, [supplied, dark], [4, 3])
    gen = pp.create_gen(net, supplied, 0, min_p_mw=0, max_p_mw=9, controllable=True)
    pp.create_poly_cost(net, gen, "gen", 77)
    grid = load_grid(net)
    clearing = NodalMarket(grid).clear(grid.load_mw)
    assert (*clearing.lmp[-2:], clearing.shed_mw) == pytest.approx((77, 10_000, 3))


def test_replacing_generators_removes_static_ones_and_keeps_loads(net):
    grid = load_grid(net).with_line_limit(1000).with_generators([10], [500], [50], [0])
    clearing = NodalMarket(grid).clear(grid.load_mw)
    loads_mw, fixed_mw, dispatchable_mw = 0.9 * 111 + 1.25, 1.5 + 0.4 + 2.5 + 1.3, 6
    assert clearing.generation_mw[0] == pytest.approx(loads_mw + fixed_mw + dispatchable_mw)


@pytest.mark.parametrize(
    ("names", "first"),
    [(range(1, 10), 1), (list("123456789"), 1), ([1] * 9, 10), ([*range(1, 9), "x"], 10)],
)
def test_buses_go_by_name_if_names_are_unique_integers(net, names, first):
    net.bus["name"] = names
    assert load_grid(net).buses[0] == first


@pytest.mark.parametrize(
    ("element", "index", "column", "value", "message"),
    [
        ("load", 1, "p_mw", np.nan, "load 1: p_mw is nan"),
        ("load", 1, "bus", 7, "load 1: bus is 7"),
        ("line", 2, "to_bus", 7, "line 2: to_bus is 7"),
        ("line", 2, "length_km", -1, "line 2: length_km is -1"),
        ("line", 2, "x_ohm_per_km", np.nan, "line 2: the reactance is nan"),
        ("line", 2, "max_i_ka", -1, "line 2: the rating"),
        ("gen", 1, "min_p_mw", 500, "gen 1: output runs from 500"),
        ("poly_cost", 1, "cp2_eur_per_mw2", -1, "poly_cost 1.*not convex"),
        ("poly_cost", 1, "cp1_eur_per_mw", np.nan, "poly_cost 1.*not finite"),
        ("poly_cost", 3, "cp2_eur_per_mw2", 1, "poly_cost 3.*controllable load"),
    ],
)
def test_faults_are_named(net, element, index, column, value, message):
    net[element].loc[index, column] = value
    with pytest.raises(GridError, match=message):
        load_grid(net)


@pytest.mark.parametrize(
    ("ends", "p_mw", "loss_percent", "loss_mw"),
    [((10, 30), 1, 4, 0.5), ((30, 10), 1, 4, 0.5), ((30, 10), -1, 0, 0.5), ((30, 10), 0, 0, 0)],
)
def test_a_dc_line_means_what_it_does_to_rundcopp(net, ends, p_mw, loss_percent, loss_mw):
    net.sn_mva = 1  # rundcopp takes loss_mw to be in per unit
    without = load_grid(net).digest()
    pp.create_dcline(net, *ends, p_mw, loss_percent, loss_mw, 1, 1, max_p_mw=7)
    pp.create_poly_cost(net, 0, "dcline", 1.5)
    grid = load_grid(net)
    clearing = NodalMarket(grid).clear(grid.load_mw)
    pp.rundcopp(net)
    assert clearing.cost == pytest.approx(net.res_cost, abs=1e-2)
    np.testing.assert_allclose(clearing.lmp[:8], net.res_bus.lam_p[:8], atol=1e-3)
    net.dcline["in_service"] = False
    assert load_grid(net).digest() == without


def test_a_frequency_that_is_no_number_is_named(net):
    net.f_hz = None
    with pytest.raises(GridError, match="f_hz is None"):
        load_grid(net)


def test_areas_are_the_zones_that_are_whole_numbers(net):
    net.bus["zone"] = [2, 3.0, "4", 2.5, "north", None, np.nan, np.inf, 0]
    assert load_grid(net).area.tolist() == [2, 3, 4, 1, 1, 1, 1, 1, 0]


def test_fixed_and_idle_units_can_be_given_an_availability(net):
    net.sgen["name"] = ["roof", None]
    pp.create_gen(net, 70, 0, name=7, in_service=False, min_p_mw=4, max_p_mw=5)
    pp.create_poly_cost(net, 2, "gen", 12)
    grid = load_grid(net).with_availability(["7", "roof"])
    clearing = NodalMarket(grid).clear(grid.load_mw, available_mw=[9, 6])
    net.sgen.loc[0, ["controllable", "min_p_mw", "max_p_mw"]] = True, 0, 6
    net.gen.loc[2, ["in_service", "controllable", "min_p_mw", "max_p_mw"]] = True, True, 0, 9
    pp.rundcopp(net)
    assert clearing.cost == pytest.approx(net.res_cost, abs=1e-2)


@pytest.mark.parametrize("controllable", [None, np.nan])
@pytest.mark.parametrize("from_file", [False, True])
def test_a_missing_controllable_means_what_it_does_to_rundcopp(
    tmp_path, net, controllable, from_file
):
    net.gen["controllable"] = pd.Series([False, controllable], dtype=object)
    net.gen.loc[1, "p_mw"] = 70
    if from_file:
        text = pp.to_json(net)
        assert_matches_rundcopp(load_text(tmp_path, text, "net.json"), pp.from_json_string(text))
    else:
        assert_matches_rundcopp(load_grid(net), net)


@pytest.mark.parametrize("element", ["gen", "ext_grid", "storage", "dcline"])
def test_a_cost_for_an_element_that_does_not_exist_is_refused(net, element):
    pp.create_pwl_cost(net, 17, element, [[0, 10, 5]])
    with pytest.raises(
        GridError, match=f"pwl_cost 0: the cost is for {element} 17, which does not"
    ):
        load_grid(net)


@pytest.mark.parametrize("limits_mw", [(np.nan, np.nan), (0, np.nan), (np.nan, 20), (-1e9, 1e9)])
def test_unlimited_units_at_one_price_do_not_trade_with_each_other(net, limits_mw):
    net.poly_cost.loc[:1, ["cp1_eur_per_mw", "cp2_eur_per_mw2"]] = 20, 0
    net.gen.loc[1, ["min_p_mw", "max_p_mw"]] = limits_mw
    grid = load_grid(net).with_line_limit(np.inf)
    market = NodalMarket(grid)
    for scale in (1, -1, 3):
        clearing = market.clear(scale * grid.load_mw)
        np.testing.assert_allclose(clearing.lmp[:8], 20)
        assert np.abs(clearing.generation_mw).max() < 4 * grid.load_mw.sum()


def test_extra_attributes_are_skipped_unread(tmp_path, monkeypatch, net, saved):
    (tmp_path / "planted.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(saved)
    document["_object"] |= {
        "mine": {"_module": "planted", "_class": "Thing", "_object": "{}"},
        "buses_of_interest": {"_module": "pandas", "_class": "Index", "_object": [10, 20]},
        "notes": {"_module": "pandas", "_class": "DataFrame", "_object": "damaged"},
    }
    assert_matches_rundcopp(load_text(tmp_path, json.dumps(document), "net.json"), net)
    assert "planted" not in sys.modules
    digest, net["lock"] = load_grid(net).digest(), threading.Lock()
    assert load_grid(pickle.loads(pickle.dumps(snapshot(net)))).digest() == digest


def as_in_version_2(net, make_curve):
    for element, column in (("trafo", "vk_percent"), ("trafo3w", "vk_mv_percent")):
        table = net[element] = net[element].drop(columns="tap_dependency_table")
        table["tap_pos"], table["tap_dependent_impedance"] = 3, True
        table[f"{column}_characteristic"] = make_curve(
            net, np.array([1, 2, 5, 9]), [8, 9, 16, 17]
        ).index
    return pp.to_json(net)


@pytest.mark.parametrize(
    "make_curve",
    [
        Characteristic,
        SplineCharacteristic,
        LogSplineCharacteristic,
        lambda *points: SplineCharacteristic(*points, kind="cubic", fill_value=(8, 17)),
        lambda *points: SplineCharacteristic(*points, interpolator_kind="Pchip"),
    ],
)
def test_impedance_that_follows_the_tap(tmp_path, net, make_curve):
    grid = load_text(tmp_path, as_in_version_2(net, make_curve), "net.json")
    flow_mw = NodalMarket(grid).clear(grid.load_mw).flow_mw
    pp.rundcopp(net)
    trafo = grid.lines.names.index("20-70 (trafo 0)")
    assert flow_mw[trafo] == pytest.approx(net.res_trafo.p_hv_mw[0])
    np.testing.assert_allclose(grid.lines.susceptance_mw, load_grid(net).lines.susceptance_mw)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("x_vals", "other", "trafo 0: characteristic 0 gives no number at tap 3"),
        ("SplineCharacteristic", "Other", "gives no number"),
        ('"characteristic":', '"other":', "the table characteristic is missing"),
    ],
)
def test_a_curve_that_cannot_be_read_is_named(tmp_path, net, old, new, message):
    with pytest.raises(GridError, match=message):
        load_text(
            tmp_path, as_in_version_2(net, SplineCharacteristic).replace(old, new), "net.json"
        )


def test_pandapowers_private_names_still_mean_what_they_did(net):
    """If this fails after an upgrade of pandapower, adapt readers/pandapower_internals.py."""
    case = pandapower_internals.to_matrices(net)
    lines = slice(*case.branch_spans["line"])
    assert case.is_closed[lines].tolist() == [True] * 6
    assert case.bus[case.bus_row, BASE_KV].tolist() == net.bus.vn_kv.tolist()
    assert case.branch[lines, F_BUS][:3].tolist() == case.bus_row[[0, 0, 1]].tolist()
    assert list(case.switch_is_branch) == list(net.switch.z_ohm > 0)
    pp.rundcopp(net)
    (flow_mw,) = pandapower_internals.branch_results(net, np.arange(3), [PF])
    np.testing.assert_allclose(flow_mw, net.res_line.p_from_mw[:3])


def test_a_file_with_controllers_in_utf_16(tmp_path, net):
    ConstControl(net, "load", "p_mw", [0])
    (tmp_path / "réseau 1.json").write_text(pp.to_json(net), "utf-16", newline="\r\n")
    assert_matches_rundcopp(load_grid(tmp_path / "réseau 1.json"), net)


@pytest.mark.parametrize("place", ["top", "entry", "cell", "controller", "nested net"])
def test_a_module_named_in_a_file_is_never_imported(tmp_path, monkeypatch, saved, place):
    (tmp_path / "planted.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    planted = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    document = json.loads(saved)
    entries = document["_object"]
    if place in ("cell", "controller"):
        table = json.dumps({"columns": ["object"], "index": [0], "data": [[planted]]})
        escaped = table.replace("_module", r"\u005fmodule")
        entries["load" if place == "cell" else place]["_object"] = escaped
    elif place == "top":
        document = planted
    else:
        entries["name"] = [planted]
        document["_object"] = json.dumps(entries) if place == "nested net" else entries
    with pytest.raises(GridError, match=r"'planted\.Thing', which is not on the allow-list"):
        load_text(tmp_path, json.dumps(document), "net.json")
    assert "planted" not in sys.modules


def test_a_table_cannot_point_to_another_file(tmp_path, saved):
    document = json.loads(saved)
    table = document["_object"]["load"]
    (tmp_path / "other.json").write_text(table["_object"])
    table["_object"] = str(tmp_path / "other.json")
    with pytest.raises(GridError, match="load is not a table in JSON"):
        load_text(tmp_path, json.dumps(document), "net.json")


@pytest.mark.parametrize(
    "content",
    ["[]", "3", '{"a": 1}', '{"bus": 1}', '{"bus": {"', pytest.param("[" * 10**5, id="deep")],
)
def test_other_json_is_refused(tmp_path, content):
    with pytest.raises(GridError, match=r"net\.json"):
        load_text(tmp_path, content, "net.json")


def test_a_mutated_file_gives_a_result_or_a_message(tmp_path, saved):
    rng = np.random.default_rng(0)
    outcomes = set()
    for _ in range(10):
        document = json.loads(saved)
        for element in rng.choice(["bus", "line", "trafo3w", "switch", "gen", "poly_cost"], 2):
            table = json.loads(document["_object"][element]["_object"])
            row = table["data"][rng.integers(len(table["data"]))]
            row[rng.integers(len(row))] = [None, -1, 0, 1e300, "x", [1]][rng.integers(6)]
            document["_object"][element]["_object"] = json.dumps(table)
        try:
            grid = load_text(tmp_path, json.dumps(document), "net.json")
            assert np.isfinite(NodalMarket(grid).clear(grid.load_mw).lmp).all()
            outcomes.add("cleared")
        except GridError:
            outcomes.add("refused")
    assert outcomes == {"refused", "cleared"}
