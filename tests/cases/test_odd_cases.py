"""Cases with a branch from a bus to itself, an isolated load, or fields that no model uses."""

from threading import Lock

import numpy as np
import pytest
from pypower.api import opf
from scipy import sparse
from scipy.io import savemat

from analysis import check, clear, commit, sweep
from cases import load_result
from cases.formats.matlab import write_m
from opf import runopf
from tests.command import gridclear
from tests.networks import TIGHT, bus, nine_buses, two_buses


@pytest.mark.parametrize(
    ("x", "charging", "rate", "tap", "shift"),
    [(1e-5, 0, 50, 0, 0), (0.1, 0.3, 16, 0, 0), (0.1, 0.1, 200, 1.05, 3)],
)
def test_a_branch_from_a_bus_to_itself_is_as_in_pypower(x, charging, rate, tap, shift):
    mpc = nine_buses()
    loop = [5, 5, x / 10, x, charging, rate, 0, 0, tap, shift, 1, -30, 30]
    mpc["branch"] = np.vstack([mpc["branch"], loop])
    for model in ("ac", "dc"):
        result, theirs = clear(mpc, model=model), opf(mpc, TIGHT | {"PF_DC": model == "dc"})
        assert check(result)
        assert result.objective == pytest.approx(theirs["f"], rel=1e-8)
        np.testing.assert_allclose(result.buses.lmp_p, theirs["bus"][:, 13], rtol=1e-5)
        flows = result.as_ppc()["branch"][-1, 13:17]
        np.testing.assert_allclose(flows, theirs["branch"][-1, 13:17], atol=1e-3)
    assert check(clear(mpc, model="dc", losses=True))
    committed = commit(mpc)
    assert check(committed)
    assert committed.objective == pytest.approx(commit(nine_buses()).objective)


@pytest.mark.parametrize("command", ["clear", "commit", "explain"])
def test_load_on_an_isolated_bus_is_in_the_headline(command, tmp_path):
    mpc = two_buses()
    mpc["bus"] = np.vstack([mpc["bus"], bus(3, 4, 7.5)])
    write_m(mpc, tmp_path / "case.m")
    shown = gridclear(command, "case.m", "--out", "day", "--no-report", cwd=tmp_path).stdout
    assert shown.splitlines()[1].startswith("7.5 MW of the case's load is on isolated buses")
    assert load_result(tmp_path / "day").summary["isolated_load_mw"] == 7.5


def nested(depth):
    return [{"inner": nested(depth - 1)}] if depth else 1.0


ODD_FIELDS = {
    "internal": {"Ybus": sparse.eye_array(2) * 1j},
    "large": sparse.eye_array(50_000),
    "cube": np.zeros((2, 2, 2)),
    "lock": Lock(),
    "not a name": 1,
    7: "a number as its name",
    "by_pair": {(1, 2): 3, "a": 4},
    "deep": nested(15),
    "areas": ["North", "South"],
    "bus_name": [np.zeros((2, 2)), np.zeros((2, 3))],
    "gen_element": ["a", "b"],
    "gen_index": ["c", "d"],
}


def test_no_unused_field_costs_a_result(tmp_path):
    mpc = two_buses() | ODD_FIELDS
    result = clear(mpc, out=tmp_path / "day", report=False)
    assert result.objective == pytest.approx(1000)
    assert "no result keeps: internal, large, cube, lock" in result.summary["notes"][0]
    assert check(tmp_path / "day")
    result.save_case(tmp_path / "solved.mat")
    bids = {"bus": [2], "price": 20, "slope": 0.1, "lpf": 0.1}
    assert sweep(mpc, **bids, workers=1, out=tmp_path / "s", report=False).solved
    assert runopf(mpc, TIGHT, solvedcase=tmp_path / "solved.m")["lock"] is mpc["lock"]


def test_nor_does_one_in_a_mat_file(tmp_path):
    fields = {name: ODD_FIELDS[name] for name in ("internal", "large", "cube", "areas")}
    savemat(tmp_path / "odd.mat", {"mpc": two_buses() | fields})
    clear(tmp_path / "odd.mat", out=tmp_path / "day", report=False)
    assert check(tmp_path / "day")
