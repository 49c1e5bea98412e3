"""A case that starts from another."""

import sys

import numpy as np
import pytest
from pypower.api import case9, case30

from analysis import clear
from cases import InputError, load_study
from cases.formats.matlab import read_m, write_m, write_mat


def derived(folder, statements, name="derived"):
    path = folder / f"{name}.m"
    path.write_text(f"function mpc = {name}\n{statements}\n")
    return path


@pytest.mark.parametrize(
    "call", ["loadcase('case9')", "loadcase('case9.m')", "case9", "case9()", "loadcase(case9)"]
)
def test_a_known_case_is_found_and_named(tmp_path, call):
    path = derived(tmp_path, f"mpc = {call};\nmpc.branch(:, 6) = 200;")
    study = load_study(path)
    assert study.notes == ("The case starts from MATPOWER's case9, as none is beside its file.",)
    assert (study.case.branch[:, 5] == 200).all()
    assert clear(study).objective == pytest.approx(5296.6865, abs=1e-3)  # MATPOWER's runopf


def test_pypowers_case_serves_without_matpower(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matpower", None)
    case = read_m(derived(tmp_path, "mpc = case30;"))
    np.testing.assert_array_equal(case["bus"], case30()["bus"])
    assert "PYPOWER's case30" in case["conversion_notes"][0]


@pytest.mark.parametrize(("write", "suffix"), [(write_m, ".m"), (write_mat, ".mat")])
def test_a_file_beside_it_comes_first_and_each_call_is_a_fresh_copy(tmp_path, write, suffix):
    write(case9() | {"baseMVA": 50.0, "bus_name": list("abcdefghi")}, tmp_path / f"case9{suffix}")
    derived(tmp_path, "a = case9; a.bus(5, 3) = 0; mpc = case9; mpc.bus_name{2} = 'x';", "middle")
    case = read_m(derived(tmp_path, "mpc = loadcase('middle'); mpc.baseMVA = 2 * mpc.baseMVA + 1;"))
    assert (case["baseMVA"], case["bus"][4, 2], case["bus_name"][:3]) == (101, 90, ["a", "x", "c"])
    assert "conversion_notes" not in case


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("mpc = loadcase('absent');", "there is no case 'absent'"),
        ("mpc = loadcase('../above');", "beside this one"),
        ("mpc = script;", '"script" is not defined'),
        ("mpc = derived;", "starts from itself"),
        ("mpc = broken;", r'broken\.m, line 2: "y" is not defined'),
        ("for k = 1:1e5, mpc = case300; end", "limit"),
    ],
)
def test_errors_name_each_file_and_line(tmp_path, statement, cause):
    folder = tmp_path / "below"
    folder.mkdir()
    write_m(case9(), tmp_path / "above.m")
    (folder / "script.py").write_text("from pypower.api import case9 as script")
    derived(folder, "mpc = y;", "broken")
    with pytest.raises(InputError, match=rf"^derived\.m, line 2: .*{cause}"):
        read_m(derived(folder, statement))
