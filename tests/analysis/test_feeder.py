import shutil

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from analysis import check, feeder
from analysis.cli import app
from cases import InputError, load_result
from cases.study.inputs import EXAMPLES


def small(**changes):
    """One phase: 100 kW that may be deferred an hour, at half-hour steps, over two periods."""
    return {
        "lines": pd.DataFrame({"from": ["s", "007"], "to": ["m", "m"], "phases": "a"}),
        "devices": pd.DataFrame(
            {"name": ["=pump"], "bus": "007", "phases": "a", "kw": 100, "profile": "p"}
        ).assign(kind="transferable", defer_h=1, efficiency=0.8),
        "profiles": pd.DataFrame({"p": [1, 2, 0.5, 0.5]}),
        "tariff": pd.DataFrame({"base": [0.1], "up": 1.0, "lower_kw": 0, "upper_kw": 150}),
        "step_hours": 0.5,
        **changes,
    }


def run(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feeder") / "out"
    ran = run("feeder", "ieee13-feeder", "--out", folder)
    assert ran.exit_code == 0, ran.output
    return folder


def test_a_peak_is_deferred_as_worked_by_hand():
    result = feeder(**small())
    # 50 kW over the band leaves, and arrives as 62.5 kW.
    assert result.objective == pytest.approx(0.1 * 0.5 * (400 - 50 + 62.5))
    assert result.transfers["kw"].sum() == pytest.approx(50)
    assert set(result.substation["phase"]) == {"a"}
    against_the_flow = result.flows[result.flows["from"] == "007"]
    assert against_the_flow["kw"].tolist() == pytest.approx((-result.substation["kw"]).tolist())


def test_real_time_moves_within_the_period_and_without_loss():
    result = feeder(**small(real_time=True, profiles=pd.DataFrame({"p": [2, 1, 1, 2]})))
    assert result.substation["kw"].tolist() == pytest.approx([150, 150, 100, 200])
    assert result.objective == pytest.approx(0.1 * 0.5 * 600 + 50)


@pytest.mark.parametrize(("basis", "usage"), [("capacity", [150, 50]), ("energy", [100, 25])])
def test_the_bill_of_fixed_load_is_as_worked_by_hand(basis, usage):
    tariff = small()["tariff"].assign(up=0.01, up_variation=0.5, previous_up_kw=30)
    devices = small()["devices"].assign(kind="fixed")
    profiles = pd.DataFrame({"p": [2, 3, 2, 1]})
    study = small(tariff=tariff, devices=devices, profiles=profiles, step_hours=1, period_hours=2)
    parts = feeder(**study, reserve_basis=basis).summary["parts"]
    assert parts["base"] == pytest.approx(80)
    assert parts["up"] == pytest.approx(0.01 * 2 * sum(usage))
    assert parts["up_variation"] == pytest.approx(0.5 * 2 * np.abs(np.diff([30, *usage])).sum())


@pytest.mark.parametrize("real_time", [False, True])
def test_a_revenue_neutral_price_gives_the_first_cost_when_run_alone(real_time, tmp_path):
    tariff = pd.DataFrame({"scheme": [1, 2], "base": 0.1, "up": [0, 0.03], "upper_kw": 60})
    study = small(tariff=tariff, real_time=real_time)
    result = feeder(**study, revenue_neutral=True, out=tmp_path / "out", report=False)
    price = result.summary["schemes"]["2"]["base_price"]
    alone = feeder(**study | {"tariff": tariff.tail(1).assign(base=price)})
    assert price < 0.1
    assert alone.objective == pytest.approx(0.1 * 0.5 * 400)
    assert check(tmp_path / "out")


def test_a_scheme_that_no_base_price_can_match_is_an_error():
    tariff = pd.DataFrame({"scheme": [1, 2], "base": 0.1, "down": [0, 1], "lower_kw": 60})
    with pytest.raises(InputError, match='no base price at which scheme "2"'):
        feeder(**small(tariff=tariff, profiles=pd.DataFrame({"p": [0, 0]})), revenue_neutral=True)


@pytest.mark.parametrize("real_time", [False, True])
def test_an_overload_that_nothing_relieves_is_named(real_time):
    lines = small()["lines"].assign(limit_kw=[120, None])
    result = feeder(
        **small(lines=lines, real_time=real_time, profiles=pd.DataFrame({"p": [1, 1, 1, 2]}))
    )
    assert result.status == "infeasible"
    assert "line s-m, phase a, interval 4 carries 200 kW" in result.summary["message"]
    assert result.diagnosis["overload_kw"].tolist() == pytest.approx([80])


def test_the_example_s_flat_scheme_buys_its_net_load(example):
    devices, profiles = (
        pd.read_csv(EXAMPLES / "ieee13-feeder" / f"{name}.csv") for name in ("devices", "profiles")
    )
    assert devices.query("kind != 'renewable'")["kw"].sum() == 3466  # the IEEE feeder's total
    net_kwh = (3466 * profiles["load"] - 900 * profiles["sun"]).sum() / 4
    result = load_result(example)
    flat, _, last = result.summary["schemes"].values()
    assert flat["objective"] == pytest.approx(0.0625 * net_kwh)
    assert result.objective == pytest.approx(result.bill.query("scheme == 'III'")["cost"].sum())
    assert all(last["swing_kw"][x] < flat["swing_kw"][x] for x in "abc")
    page = (example / "report.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("Draw at the substation", "The bill", "each device"))


def test_a_stored_result_passes_its_check_and_runs_again(tmp_path):
    first = feeder(**small(), out=tmp_path / "out")
    assert run("check", tmp_path / "out").exit_code == 0
    pd.testing.assert_frame_equal(feeder(tmp_path / "out").schedule, first.schedule)


@pytest.mark.parametrize(
    ("table", "column", "condition"),
    [
        ("substation", "kw", "nodal balance"),
        ("flows", "kw", "nodal balance"),
        ("schedule", "kw", "device power"),
        ("schedule", "shed_kw", "device flexibility"),
        ("transfers", "kw", "energy balance"),
        ("transfers", "to_interval", "transfer windows"),
        ("bill", "cost", "the bill"),
    ],
)
def test_check_rejects_a_changed_number(example, table, column, condition):
    result = load_result(example)
    result.tables[table].loc[5, column] += 100
    assert condition in str(check(result))
    assert not check(result)


def test_check_rejects_a_changed_objective_and_a_missing_row(example):
    result = load_result(example)
    result.summary["objective"] += 0.01
    assert "the objective is off" in str(check(result))
    result = load_result(example)
    result.tables["flows"] = result.flows.iloc[1:]
    assert not check(result)


def test_exit_statuses(tmp_path):
    folder = shutil.copytree(EXAMPLES / "ieee13-feeder", tmp_path / "study")
    bad = run("feeder", folder, "--period-hours", 0.6)
    assert bad.exit_code == 2
    assert "0.6 h is no whole number of intervals of 0.25 h" in bad.output
    lines = folder / "lines.csv"
    lines.write_text(lines.read_text().replace("684,611,c,", "684,611,c,100"))
    overloaded = run("feeder", folder, "--out", tmp_path / "out")
    assert overloaded.exit_code == 1
    peak = pd.read_csv(folder / "profiles.csv")["load"].idxmax() + 1
    assert f"line 684-611, phase c, interval {peak}" in overloaded.output
    assert run("feeder", "ieee13-feeder", "--solver", "nonesuch").exit_code == 2
