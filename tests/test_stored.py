"""What a release stored opens, whole, in every later one. `stored/N` is in format version N."""

import shutil
from pathlib import Path

import pytest

from analysis import check, clear, load_run, sweep
from cases import load_result

VERSIONS = sorted((Path(__file__).parent / "stored").iterdir())


@pytest.mark.parametrize("version", VERSIONS, ids=lambda path: path.name)
def test_a_stored_result_checks_and_runs_again(version):
    stored = load_result(version / "clear")
    assert stored.bids.p_mw.tolist() == pytest.approx([15, 0], abs=1e-4)
    assert check(stored)
    assert clear(version / "clear").objective == pytest.approx(stored.objective)


@pytest.mark.parametrize("version", VERSIONS, ids=lambda path: path.name)
def test_a_stored_sweep_loads_and_resumes(version, tmp_path):
    folder = shutil.copytree(version / "sweep", tmp_path / "sweep")
    assert check(folder)
    assert load_run(folder, lpf=0.1).bids.p_mw.tolist() == pytest.approx([15, 0], abs=1e-4)
    assert sweep(folder, out=folder, report=False).summary["runs_resumed"] == 2
