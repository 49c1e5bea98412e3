"""Voltage limits, against an OpenDSS engine that the tests drive themselves."""

import itertools
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize
from typer.testing import CliRunner

from analysis import check, feeder
from analysis.cli import app
from analysis.feeders import schemes
from cases import InputError, load_result
from cases.study.feeder.power_flow import run_power_flow
from cases.study.feeder.reading import read_feeder
from cases.study.feeder.sensitivity import Sensitivities
from cases.study.inputs import Inputs
from opf.feeder import clock, voltages

opendssdirect = pytest.importorskip("opendssdirect")

WIRE = "r1=2 x1=3 r0=4 x0=8 c1=0 c0=0"
FIRM = "vminpu=0.5 vmaxpu=2"
SCRIPT = f"""\
New Circuit.t basekv=12.47 bus1=src MVAsc3=1e6 MVAsc1=1e6
New Transformer.reg buses=[src out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01 %loadloss=0.001
New Line.one bus1=out bus2=mid {WIRE}
New Line.two bus1=mid bus2=end {WIRE}
New Load.town bus1=mid kv=12.47 kw=600 pf=0.95 model=2
New Load.near bus1=mid.1 phases=1 kv=7.2 kw=150 pf=0.95 {FIRM}
New Load.far bus1=end.1 phases=1 kv=7.2 kw=100 pf=0.95 {FIRM}
Set voltagebases=[12.47]
CalcVoltageBases
"""
REGULATOR = "New RegControl.r transformer=reg winding=2 vreg=120 ptratio=60 ctprim=100 r=2 x=2"
BAND = [0.93, 1.05]


@pytest.fixture
def study(tmp_path):
    def make(more="", **changes):
        (tmp_path / "case.dss").write_text(f"{SCRIPT}{more}\n")
        devices = pd.DataFrame({"name": ["near", "far"], "kind": "transferable", "defer_h": 3})
        tariff = pd.DataFrame({"period": [1, 2, 3, 4], "base": [0.3, 0.25, 0.2, 0.1]})
        given = {"network": tmp_path / "case.dss", "devices": devices, "tariff": tariff}
        return given | {"voltage_limits": BAND} | changes

    return make


def engine(more=""):
    """A function from loads' kW to every node's voltage, whose taps carry on between calls."""
    dss = opendssdirect.NewContext()
    dss.Text.Commands(f"{SCRIPT}{more}\nSet tolerance=1e-10 maxiter=500\nSolve".splitlines())

    def volts(**kw):
        dss.Text.Commands([*(f"Edit Load.{n} kw={x} pf=0.95" for n, x in kw.items()), "Solve"])
        return np.array(dss.Circuit.AllBusMagPu())

    return volts


def replayed(result, more=""):
    volts = engine(more)
    kw = result.schedule.pivot(index="interval", columns="device", values="kw")
    return np.array([volts(**row) for _, row in kw.iterrows()])


def test_the_cost_is_that_of_a_nonlinear_program_around_opendss(study):
    result, volts = feeder(**study()), engine()
    prices, asked = np.array([0.3, 0.25, 0.2, 0.1]), np.array([[150.0], [100.0]])

    def room(x):
        kw = 100 * x.reshape(2, 4)
        return [100 * (volts(near=near, far=far).min() - BAND[0]) for near, far in kw.T]

    def deferred(x):
        return np.cumsum(asked / 100 - x.reshape(2, 4), axis=1)

    rules = [
        {"type": "ineq", "fun": room},
        {"type": "ineq", "fun": lambda x: deferred(x)[:, :3].ravel()},
        {"type": "eq", "fun": lambda x: deferred(x)[:, 3]},
    ]
    best = minimize(
        lambda x: np.tile(prices, 2) @ x,
        np.repeat(asked / 100, 4),
        bounds=[(0, None)] * 8,
        constraints=rules,
        options={"eps": 1e-4, "ftol": 1e-7},
    )
    assert best.success and result.status == "optimal"
    assert result.objective == pytest.approx(100 * best.fun + 600 * prices.sum(), abs=0.5)
    assert replayed(result).min() > BAND[0] - 6e-4
    limits = result.summary["schemes"]["tariff"]["voltage_limits"]
    assert limits["objective_without"] == pytest.approx(600 * prices.sum() + 0.1 * 1000)
    assert limits["cost"] > 20
    assert "end.1" in set(result.voltages.query("interval == 4")["node"])


def test_pv_is_curtailed_just_enough(study):
    more = "New PVSystem.sun bus1=end kv=12.47 pmpp=4000 kva=4000 vmaxpu=2"
    result = feeder(**study(more, devices=None, tariff=pd.DataFrame({"base": [0.1]})))
    volts = engine(f"New Load.sun bus1=end kv=12.47 kw=0 {FIRM}")
    volts_at = lambda kw: volts(sun=f"{-kw} kvar=0 !").max() - BAND[1]  # noqa: E731
    found = result.schedule.set_index("device").loc["sun", "kw"]
    assert found == pytest.approx(brentq(volts_at, 0, 4000), rel=0.01)


@pytest.mark.parametrize("real_time", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_seeded_feeders_with_a_regulator_keep_their_limits(study, seed, real_time):
    rng = np.random.default_rng(seed)
    tariff = pd.DataFrame({"period": [1, 2, 3], "base": rng.uniform(0.05, 0.3, 3), "peak": 0.02})
    profiles = pd.DataFrame({"default": rng.uniform(0.5, 1.5, 6)})
    devices = pd.DataFrame({"name": ["near", "far"], "kind": ["transferable", "reducible"]})
    devices = devices.assign(cost=[0, 1], advance_h=[2, 0], defer_h=[2, 0])
    given = study(REGULATOR, tariff=tariff, profiles=profiles, devices=devices, step_hours=0.5)
    result = feeder(**given | {"voltage_limits": "0.975,1.03"}, real_time=real_time)
    assert result.solved and len(result.voltages) and check(result)
    volts = replayed(result, REGULATOR)
    assert volts.min() > 0.975 - 6e-4 and volts.max() < 1.03 + 6e-4


@pytest.mark.parametrize(
    "more",
    [
        "",
        "New Load.d bus1=end kv=12.47 kw=90 conn=delta model=5\nNew Capacitor.c bus1=end kvar=99",
        "New Load.z bus1=end kv=12.47 kw=300 model=8 zipv=[.5 .2 .3 .1 .1 .8 0] vminpu=0.5",
        "New Generator.g bus1=end kv=12.47 kw=200\n"
        "New PVSystem.p bus1=mid kv=12.47 pmpp=99 kva=200",
        f"{REGULATOR} band=0.0004",
        f"{REGULATOR} band=0.0004 ptphase=min",
        f"{REGULATOR} band=0.0004 bus=end",
    ],
)
def test_sensitivities_are_those_of_finite_differences(study, more):
    fine = "\nEdit Transformer.reg numtaps=2000000\nBatchEdit RegControl..* maxtapchange=999999"
    given = study(f"{more}{fine}\nSet tolerance=1e-10")
    reading = read_feeder(Inputs("t", given["network"], {"tariff": given["tariff"]}, {}))
    start_kw = reading.study.baseline_kw[:, :1]
    count = len(start_kw)
    power_kw = start_kw + 5 * np.hstack([np.zeros((count, 1)), np.eye(count), -np.eye(count)])
    flow = run_power_flow(reading.circuit, reading.study.feeder, power_kw, linearise=True)
    expected = (flow.v_pu[:, 1 : count + 1] - flow.v_pu[:, count + 1 :]) / 10
    at = Sensitivities(flow.linearisations[0])
    within = 0.01 * np.abs(expected).max()
    np.testing.assert_allclose([at.of(n)[0] for n in range(len(expected))], expected, atol=within)
    np.testing.assert_allclose(at.rise_pu(np.eye(count)[0]), expected[:, 0], atol=within)


def test_a_schedule_with_no_power_flow_is_brought_back(study):
    profiles = pd.DataFrame({"default": np.ones(24)})
    tariff = pd.DataFrame({"period": [None, 24], "base": [0.3, 0.1]})
    given = study(profiles=profiles, tariff=tariff)
    given["devices"]["defer_h"] = 24
    assert "did not converge" in str(feeder(**given | {"voltage_limits": None}).summary["notes"])
    assert replayed(feeder(**given)).min() == pytest.approx(BAND[0], abs=6e-4)


def test_devices_that_act_in_proportion_still_keep_the_limits(study, monkeypatch):
    exact = feeder(**study())
    monkeypatch.setattr(voltages, "MOST_MOVES", 1)
    pooled = feeder(**study())
    assert pooled.status == "feasible" and pooled.objective > exact.objective + 1
    assert replayed(pooled).min() > BAND[0] - 6e-4


def test_limits_that_hold_anyway_change_nothing(study):
    free, loose = (feeder(**study(voltage_limits=band)) for band in (None, [0.6, 1.2]))
    pd.testing.assert_frame_equal(free.schedule, loose.schedule)
    assert loose.status == "optimal" and loose.voltages.empty
    named = re.search(r"node end.1 is at (\S+) p.u. in interval 4", str(free.summary["notes"]))
    assert float(named[1]) == pytest.approx(replayed(free).min(), abs=3e-4)
    assert "is at" not in str(loose.summary["notes"])


def test_an_impossible_limit_is_diagnosed_by_node_and_interval(study, tmp_path):
    profiles = pd.DataFrame({"default": [1, 1, 1, 4]})  # the last interval's load cannot move
    result = feeder(**study(profiles=profiles), out=tmp_path / "out")
    lowest = engine()(town=2400, near=600, far=400).min()
    worst = result.diagnosis.iloc[0]
    assert result.status == "infeasible" and set(result.diagnosis["interval"]) == {4}
    assert (worst["node"], worst["v_pu"]) == ("end.1", pytest.approx(lowest, abs=5e-4))
    assert "cannot do enough in interval 4." in result.summary["message"]
    assert f"node end.1 is at {worst['v_pu']:.4f} p.u. in interval 4" in result.summary["message"]


@pytest.mark.parametrize("variation", [0, 0.5])
def test_schemes_are_made_revenue_neutral_under_the_limits(study, variation):
    first = study()["tariff"].assign(scheme="one")
    second = first.assign(scheme="two", up=0.02, up_variation=variation, upper_kw=500)
    result = feeder(**study(tariff=pd.concat([first, second])), revenue_neutral=True)
    one, two = result.summary["schemes"].values()
    assert two["objective"] == pytest.approx(one["objective"]) and two["base_shift"] < 0
    assert check(result) and result.power_flow["vmin_pu"].min() > BAND[0] - 5e-4


def test_a_time_limit_returns_only_what_was_confirmed(study, monkeypatch):
    """Time runs out after each number of power flows in turn."""
    first = study()["tariff"].assign(scheme="one")
    given = study(tariff=pd.concat([first, first.assign(scheme="two")]), time_limit=1000)
    now, seen = SimpleNamespace(monotonic=lambda: 0 if len(flows) < most else np.inf), set()
    monkeypatch.setattr(clock, "time", now)
    counted = lambda *a, **k: flows.append(0) or run_power_flow(*a, **k)  # noqa: E731
    monkeypatch.setattr(schemes, "run_power_flow", counted)
    for most in itertools.count():
        flows = []
        result = feeder(**given)
        assert len(flows) <= most
        if result.status == "optimal":
            break
        assert "time limit" in result.summary.get("message", str(result.summary["notes"]))
        assert check(result) if result.solved else ("diagnosis" in result.tables) == (most > 0)
        seen.add((result.status, *result.summary.get("unfinished_schemes", ())))
    assert seen == {("failed",), ("feasible", "two"), ("feasible",)}


def test_the_command_says_what_the_limits_cost_and_check_holds_them(study, tmp_path):
    given, out = study(), tmp_path / "out"
    for name in ("devices", "tariff"):
        given[name].to_csv(tmp_path / f"{name}.csv", index=False)
    words = ["feeder", str(tmp_path), "--voltage-limits", "0.93,1.05", "--out", str(out)]
    output = CliRunner().invoke(app, words).output
    assert "The voltage limits cost" in output and "end.1" in output
    assert "cost without limits" in (out / "report.html").read_text("utf-8")
    assert check(out)
    for table, column, condition in [
        ("power_flow", "vmin_pu", "voltage limits"),
        ("power_flow", "kw", "the power flow's schedule"),
        ("voltages", "v_pu", "the voltages that bind"),
    ]:
        result = load_result(out)
        result.tables[table].loc[0, column] -= 0.2
        assert condition in str(check(result))
    with pytest.raises(InputError, match="needs an OpenDSS circuit"):
        feeder(out)
    again = feeder(out, network=given["network"])
    assert again.objective == pytest.approx(load_result(out).objective)


@pytest.mark.parametrize("band", ["0.95", "1.05,0.95", "95,105", "0.9,1,1.1", "low,high"])
def test_bad_limits_are_refused(study, band):
    with pytest.raises(InputError, match="--voltage-limits"):
        feeder(**study(voltage_limits=band))


def test_limits_need_base_voltages(study):
    with pytest.raises(InputError, match="no base voltage to bus new"):
        feeder(**study(f"New Line.late bus1=end bus2=new {WIRE}"))
