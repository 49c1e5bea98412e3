"""pandapower nets, against pandapower's own `runopp` and `runpp`."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.converter.matpower import to_mpc
from pandapower.converter.pypower import to_ppc

from analysis import check, clear, commit
from benchmarks.pandapower_nets import power_flow_gap
from benchmarks.pandapower_random import outcome
from benchmarks.random_nets import FEATURES, RESTATED
from cases import InputError, load_result


def confirmed(net, **more):
    result = clear(net, **more)
    assert check(result), result.summary
    result.write_to_net(net, hour=result.summary["periods"])
    assert power_flow_gap(net) < 1e-6
    return result


@pytest.mark.parametrize(
    "name", ["case6ww", "case14", "case30", "case33bw", "case39", "create_cigre_network_mv"]
)
def test_a_bundled_net_reaches_runopps_cost(name):
    net = getattr(networks, name)()
    theirs = copy.deepcopy(net)
    pp.runopp(theirs, numba=False)
    confirmed(net)
    assert net.res_cost == pytest.approx(theirs.res_cost, rel=1e-6)
    np.testing.assert_allclose(net.res_bus.lam_p, theirs.res_bus.lam_p, rtol=2e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("feature", [*FEATURES, *RESTATED], ids=lambda feature: feature.__name__)
def test_a_random_net_has_runopps_cost_and_prices(feature):
    assert outcome(feature, seed=1) == "agrees"


def test_switches_three_windings_wards_impedances_and_iron_losses():
    net = networks.example_multivoltage()
    net.gen["controllable"] = False
    flow = copy.deepcopy(net)
    pp.runpp(flow, numba=False)
    result = confirmed(net)
    for table, column in (("res_trafo", "pl_mw"), ("res_trafo3w", "p_mv_mw"), ("res_bus", "p_mw")):
        np.testing.assert_allclose(net[table][column], flow[table][column], atol=1e-5)
    by_bus = result.buses.set_index("bus")
    np.testing.assert_allclose(by_bus.vm_pu[net.bus.index], flow.res_bus.vm_pu, atol=1e-7)
    lines = result.branches.query("element == 'line'").set_index("index")
    np.testing.assert_allclose(lines.p_from_mw, flow.res_line.p_from_mw, atol=1e-5)


@pytest.fixture
def net():
    """Cheap power at bus 40, and 30 MW of load at bus 7 with dearer power beside it."""
    net = pp.create_empty_network()
    for index in (40, 7):
        pp.create_bus(net, 110, index=index, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 40, vm_pu=1.08, min_p_mw=0, max_p_mw=99)
    pp.create_line_from_parameters(net, 40, 7, 1, 0, 0.4, 0, 0.1, index=5, max_loading_percent=100)
    pp.create_load(net, 7, 30)
    pp.create_sgen(
        net, 7, 0, index=3, controllable=True, min_p_mw=0, max_p_mw=50, min_q_mvar=-9, max_q_mvar=9
    )
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 3, "sgen", 30)
    return net


def test_a_line_limit_is_a_current(net):
    result = confirmed(net)
    assert net.res_line.loading_percent[5] == pytest.approx(100)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(np.sqrt(3) * 110 * 1.08 * 0.1, rel=1e-5)
    assert result.buses.bus.tolist() == [40, 7]
    assert result.generators[["element", "index"]].to_numpy().tolist() == [
        ["ext_grid", 0],
        ["sgen", 3],
    ]


def test_a_controllable_load_with_a_piecewise_cost_beside_a_quadratic(net):
    net.poly_cost.loc[1, "cp2_eur_per_mw2"] = 0.01
    load = pp.create_load(
        net, 7, 0, controllable=True, min_p_mw=0, max_p_mw=20, min_q_mvar=0, max_q_mvar=5
    )
    pp.create_pwl_cost(net, load, "load", [[0, 8, -50], [8, 20, -20]])
    result = confirmed(net)
    assert net.res_load.p_mw[load] == pytest.approx(8)
    assert result.generators.cost_p.iloc[-1] == pytest.approx(-400)


@pytest.mark.parametrize("forward", [True, False])
def test_a_dc_line_with_losses(net, forward):
    ends = (40, 7) if forward else (7, 40)
    pp.create_dcline(net, *ends, 1 if forward else -1, 10, 0.5, 1.08, 1.08, max_p_mw=5)
    confirmed(net)
    flows = net.res_dcline.loc[0, ["p_from_mw", "p_to_mw"]].tolist()
    assert flows[:: 1 if forward else -1] == pytest.approx([5, -4], abs=1e-5)


def test_a_profile_scales_the_loads_and_leaves_fixed_generation(net):
    fixed = pp.create_sgen(net, 7, 4)
    confirmed(net, profile=pd.DataFrame({"scale": [1, 0.5]}))
    assert (net.res_load.p_mw[0], net.res_sgen.p_mw[fixed]) == pytest.approx((15, 4))
    assert net.res_bus.p_mw[7] == pytest.approx(11)


@pytest.mark.parametrize("store_mw", [-20, 20])
def test_a_profile_scales_loads_motors_and_wards_and_leaves_a_fixed_store(net, store_mw):
    net.load["p_mw"], net.sgen["max_p_mw"] = 60.0, 99.0
    pp.create_load(net, 7, -6)
    pp.create_motor(net, 7, 4, 1)
    pp.create_ward(net, 7, 2, 0, 0, 0)
    pp.create_storage(net, 7, store_mw, 1)
    result = clear(net, profile=pd.DataFrame({"scale": [1, 0.5]}))
    result.write_to_net(net, hour=2)
    taken = [net[f"res_{name}"].p_mw.tolist() for name in ("load", "motor", "ward", "storage")]
    assert np.concatenate(taken) == pytest.approx([30, -3, 2, 1, store_mw])
    assert net.res_ext_grid.p_mw[0] + net.res_sgen.p_mw[3] == pytest.approx(30 + store_mw)
    assert net.res_bus.p_mw.sum() == pytest.approx(0, abs=1e-6)


def test_in_a_single_period_a_stores_energy_is_no_limit(net):
    pp.create_storage(net, 7, 0, 1, index=4, controllable=True, min_p_mw=-2, max_p_mw=2)
    assert "Storage 4: in a single period" in " ".join(confirmed(net).summary["notes"])


@pytest.mark.parametrize(("soc_percent", "moved_mwh"), [(25, 2.0), (np.nan, 2.5), (100, 0.0)])
def test_over_several_periods_a_store_keeps_to_its_energy(soc_percent, moved_mwh, tmp_path):
    net = pp.create_empty_network()
    a, b = pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, a, b, 1, 0, 0.1, 0, 1)
    grid = pp.create_ext_grid(net, a, min_p_mw=0, max_p_mw=40)
    pp.create_poly_cost(net, grid, "ext_grid", 10, cp2_eur_per_mw2=1)
    pp.create_load(net, b, 20)
    limits = {"min_p_mw": -2.5, "max_p_mw": 2.6, "min_q_mvar": 0, "max_q_mvar": 0}
    energy = {"soc_percent": soc_percent, "min_e_mwh": 0.4, "controllable": True}
    pp.create_storage(net, b, 0, 8 / 3 if soc_percent == 25 else 4, **energy, **limits)
    profile = pd.DataFrame({"scale": [0.5, 1.5]})
    confirmed(net, profile=profile, out=tmp_path / "out")
    assert net.res_storage.p_mw[0] == pytest.approx(-moved_mwh, abs=1e-5)
    for result in (load_result(tmp_path / "out"), commit(net, profile=profile, ac_check=True)):
        assert result.storage["discharge_mw"].tolist() == pytest.approx([0, moved_mwh], abs=1e-5)
        assert check(result), str(check(result))
    net.storage["soc_percent"] = 120
    with pytest.raises(InputError, match="storage 0: soc_percent must lie between"):
        clear(net, profile=profile)


def test_a_fixed_sgen_is_held_within_its_limits_and_its_curve(net):
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0, 50.0], "q_min_mvar": -20.0, "q_max_mvar": 20.0}
    )
    curve = {"id_q_capability_characteristic": 0, "curve_style": "straightLineYValues"}
    fixed = [pp.create_sgen(net, 7, 1, q_mvar, **curve) for q_mvar in (0, -25)]
    fixed.append(pp.create_sgen(net, 7, 10, max_p_mw=5))
    pp.create_shunt(net, 7, -20)
    create_q_capability_characteristics_object(net)
    assert "Sgen 5, 6: fixed, and its set point is cut" in confirmed(net).summary["notes"][0]
    np.testing.assert_allclose(net.res_sgen.loc[fixed], [[1, 0], [1, -20], [5, 0]], atol=1e-9)


def test_commit_does_not_switch_off_what_is_fixed(net):
    net.poly_cost.loc[0, "cp1_eur_per_mw"], net.line["max_loading_percent"] = -10, 1000
    pp.create_sgen(net, 7, 4)
    pp.create_storage(net, 7, -5, 1)
    result = commit(net)
    assert check(result)
    assert result.objective == pytest.approx(-10 * (30 - 4 - 5))


def test_a_backward_dc_line_is_priced_against_its_from_end(net):
    pp.create_dcline(net, 7, 40, -1, 10, 0.5, 1.08, 1.08, max_p_mw=5)
    pp.create_poly_cost(net, 0, "dcline", 2)
    result = confirmed(net)
    assert net.res_dcline.p_from_mw[0] == pytest.approx(-4)
    assert result.dclines.cost_p.sum() == pytest.approx(-8)
    assert "A positive price rewards its flow" in " ".join(result.summary["notes"])


@pytest.mark.parametrize(
    ("table", "column", "value", "named"),
    [
        ("line", "in_service", False, "line 6"),
        ("line", "g_us_per_km", 5.0, "line 6"),
        ("sgen", "max_p_mw", 9.0, "sgen 3"),
        ("load", "p_mw", 9.0, "bus 7"),
        ("poly_cost", "cp1_eur_per_mw", 9.0, "the cost of sgen 3"),
    ],
)
def test_a_net_that_has_changed_is_not_written_to(net, table, column, value, named):
    pp.create_line_from_parameters(net, 40, 7, 1, 0, 0.4, 0, 0.1)
    result = clear(net)
    net.sgen["p_mw"], net.bus["name"] = 7.0, "a start and a name are no change"
    result.write_to_net(copy.deepcopy(net))
    net[table].loc[net[table].index[-1], column] = value
    with pytest.raises(InputError, match=f"has changed since it was cleared: see {named}"):
        result.write_to_net(net)
    assert net.res_bus.empty


@pytest.mark.parametrize(("table", "more"), [("load", {}), ("storage", {"max_e_mwh": 1})])
def test_load_that_is_cut_off_is_an_error(net, table, more):
    getattr(pp, f"create_{table}")(net, pp.create_bus(net, 110, index=9), 3, **more)
    with pytest.raises(InputError, match="the load at bus 9 has no supply"):
        clear(net)


def test_load_on_a_bus_out_of_service_is_reported(net):
    pp.create_load(net, pp.create_bus(net, 110, in_service=False), 3)
    assert "with 3 MW of load that is not served" in confirmed(net).summary["notes"][0]


@pytest.mark.parametrize("form", ["to_ppc", "to_mpc", "file"])
def test_an_export_keeps_its_iron_losses_and_its_result(net, form, tmp_path):
    low = pp.create_bus(net, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_transformer_from_parameters(net, 7, low, 25, 110, 20, 0.3, 12, 300, 2)
    pp.create_line_from_parameters(net, 40, 7, 1, 0, 0.4, 0, 0.1, in_service=False)
    pp.create_load(net, low, 5)
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 1000.0
    pp.runopp(net, numba=False)
    exported = (
        to_ppc(net, init="flat")
        if form == "to_ppc"
        else to_mpc(net, tmp_path / "net.mat", init="flat")
    )
    result = clear(tmp_path / "net.mat" if form == "file" else exported, out=tmp_path / "day")
    assert result.objective == pytest.approx(net.res_cost, rel=1e-5)
    assert result.objective > 10 * 35.3
    assert check(tmp_path / "day")


def test_an_export_with_a_dc_line_is_refused(net):
    pp.create_dcline(net, 40, 7, 1, 0, 0, 1, 1, 5, -1, -1, 1, 1)
    with pytest.raises(InputError, match="give the net itself"):
        clear(to_ppc(net, init="flat"))


def test_a_fused_bus_has_its_price_and_a_table_is_told_its_other_name(net):
    pp.create_bus(net, 110, index=9)
    pp.create_switch(net, 7, 9, "b")
    assert confirmed(net).buses.lmp_p.tolist() == pytest.approx([10, 30, 30], rel=1e-3)
    with pytest.raises(InputError, match="joins to bus 7; name that one"):
        clear(net, profile=pd.DataFrame({"9": [1]}))


def test_json_in_and_a_stored_result_out(net, tmp_path):
    before = pp.to_json(net)
    (tmp_path / "net.json").write_text(before)
    direct = clear(net)
    assert pp.to_json(net) == before
    clear(tmp_path / "net.json", out=tmp_path / "day", report=False)
    assert check(tmp_path / "day")
    assert clear(tmp_path / "day").objective == direct.objective
    load_result(tmp_path / "day").write_to_net(net)
    assert net.res_cost == pytest.approx(direct.objective)
    with pytest.raises(InputError, match="not of this net"):
        direct.write_to_net(networks.case9())
    assert check(clear(net, model="dc"))


@pytest.mark.parametrize("text", ["", "{}", "[1, 2]", '{"bus": 3}', "[" * 100_000])
def test_other_json_is_refused(text, tmp_path):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=r"net\.json"):
        clear(tmp_path / "net.json")


def test_an_element_without_a_model_is_named(net):
    pp.create_svc(net, 7, 1, -10, 1, 90)
    with pytest.raises(InputError, match='"svc"'):
        clear(net)
