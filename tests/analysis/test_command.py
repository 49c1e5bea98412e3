"""The command as a user meets it: output, exit status, and the result folder."""

import json
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from analysis import check, clear, example
from benchmarks.day import pglib
from cases import InputError, load_result
from tests.command import BIN, gridclear
from tests.networks import nine_buses


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_clear_then_check_beside_the_users_own_folders(tmp_path):
    for name in ("cases", "analysis"):
        (tmp_path / name).mkdir()
    done = gridclear("clear", "ieee30-prds", "--out", "day", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "155,580.70" in done.stdout
    assert "\x1b" not in done.stdout
    summary = json.loads((tmp_path / "day" / "summary.json").read_text())
    assert (summary["format_version"], summary["command"]) == (1, "clear")
    assert summary["settings"] == {"reactive_cost": 0.1, "circle": True}
    report = (tmp_path / "day" / "report.html").read_text()
    assert "The price peaks at 44.88 at bus 30 in hour 18" in report
    assert "branch 36 (bus 28 to 27)" in report
    assert "://" not in report
    assert gridclear("check", "day", cwd=tmp_path).returncode == 0
    imported = [sys.executable, "-c", "from cases import load_study; from analysis import clear"]
    assert subprocess.run(imported, cwd=tmp_path).returncode == 0


def test_help_loads_no_numerical_library():
    code = "import sys, analysis.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_an_overloaded_hour_ends_with_status_1(tmp_path):
    (tmp_path / "load.csv").write_text("scale\n1\n3\n")
    done = gridclear("clear", "case9", "--profile", "load.csv", "--out", "day", cwd=tmp_path)
    assert done.returncode == 1
    assert "in hour 2" in done.stderr
    assert "cannot be served at bus" in done.stderr
    assert load_result(tmp_path / "day").status == "infeasible"


@pytest.mark.parametrize(
    ("bids", "message"),
    [
        (None, "bids.csv"),
        ("99,45,0.2,0.1", 'bids.csv, row 2, column "bus": 99 is not a bus of the case'),
        ("5,45,-0.2,0.1", 'bids.csv, row 2, column "slope": -0.2 must not be negative'),
    ],
)
def test_bad_input_ends_with_status_2_and_one_line(tmp_path, bids, message):
    if bids:
        (tmp_path / "bids.csv").write_text(f"bus,price,slope,lpf\n{bids}\n")
    done = gridclear("clear", "case9", "--shifting-bids", "bids.csv", "--out", "day", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert not (tmp_path / "day").exists()


@pytest.mark.parametrize("method", ["follow", "ipopt"])
def test_ctrl_c_stops_a_long_solve_and_the_earlier_result_stays(tmp_path, method):
    clear("case9", out=tmp_path / "day", report=False)
    (tmp_path / "load.csv").write_text("scale\n" + "".join(f"{1 - k / 9e3}\n" for k in range(600)))
    before = contents(tmp_path)
    command = [BIN / "gridclear", "clear", pglib("1354_pegase"), "--profile", "load.csv"]
    with subprocess.Popen(
        [*command, "--method", method, "--out", "day"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            time.sleep(6)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, said) == (130, "interrupted\n")
    assert contents(tmp_path) == before


def test_an_example_is_a_template(tmp_path):
    assert "ieee30-prds" in gridclear("example", cwd=tmp_path).stdout
    example("ieee30-prds", tmp_path / "mine")
    assert clear(tmp_path / "mine", lpf=0).objective == pytest.approx(155789.09, abs=0.05)
    with pytest.raises(InputError, match="exists already"):
        example("ieee30-prds", tmp_path / "mine")


def test_a_name_stays_text(tmp_path):
    mpc = nine_buses() | {"bus_name": ["=1+1", *["<script>$x_$"] * 8]}
    clear(mpc, profile=pd.DataFrame({"scale": [0.9, 1]}), out=tmp_path / "day")
    report = (tmp_path / "day" / "report.html").read_text()
    assert "&lt;script&gt;" in report
    assert "<script>" not in report
    assert pd.read_csv(tmp_path / "day" / "buses.csv").name[0] == "'=1+1"
    assert load_result(tmp_path / "day").buses.name[0] == "=1+1"
    assert check(tmp_path / "day")
