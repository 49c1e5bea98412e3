"""pandapower nets, against pandapower's own `runopp` and `runpp`."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest

from analysis import check, clear
from benchmarks.pandapower_nets import power_flow_gap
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
