"""Sweeps in one process: their measures, their axes, and their stored runs."""

import errno
import os
import threading

import numpy as np
import pandas as pd
import pytest

from analysis import check, clear, load_run, sweep
from analysis.sweeps import batch, runs
from cases import InputError, load_result
from tests.command import gridclear
from tests.networks import nine_buses, two_buses
from tests.paper_day import REFERENCE

HOURS = pd.DataFrame({"scale": [0.6, 1.0, 0.8]})
SMALL = {"profile": HOURS, "bus": [5, 9], "price": 40, "slope": 0.1, "report": False}


@pytest.fixture
def solved_runs(monkeypatch):
    """The runs that were solved, as opposed to read back."""
    seen = []
    monkeypatch.setattr(batch, "solve_run", lambda *a: seen.append(a[1]) or runs.solve_run(*a))
    return seen


def test_the_command_gives_the_reference_table(tmp_path):
    done = gridclear("sweep", "ieee30-prds", "--lpf", "0:0.1:0.02", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "154,768.42" in done.stdout
    folder = tmp_path / "ieee30-prds-sweep"
    table = pd.read_csv(folder / "sweep.csv").set_index("lpf")
    np.testing.assert_allclose(table.objective, REFERENCE.objective, atol=0.05)
    for ours, theirs in (
        (table.peak_lmp, REFERENCE.highest),
        (table.effective_cost_taking, REFERENCE.taking),
        (table.effective_cost_shifting, REFERENCE.shifting),
        (table.saving, REFERENCE.taking[0] - REFERENCE.shifting),
    ):
        np.testing.assert_allclose(ours, theirs, atol=0.005)
    drop = 0.2 * 3.936
    assert table.elasticity[0.02] == pytest.approx(-0.02 * (45 - drop) / drop, rel=1e-4)
    assert (folder / "report.html").read_text().count("<img") == 3
    assert check(folder)
    table.assign(saving=table.saving + 0.01).to_csv(folder / "sweep.csv")
    assert not check(folder)


def test_rows_equal_separate_runs_on_every_axis(tmp_path):
    vary = {"model": ["ac", "dc"], "price": "24,40", "load_scale": [0.9]}
    result = sweep(nine_buses(), **SMALL, lpf=[0.2, 0.1], vary=vary, out=tmp_path / "s")
    assert list(result.sweep)[:6] == ["lpf", "model", "price", "load_scale", "status", "objective"]
    assert result.sweep.lpf.tolist() == [0, 0.1, 0.2] * 4
    for row in result.sweep.itertuples():
        bids = pd.DataFrame({"bus": [5, 9], "price": row.price, "slope": 0.1, "lpf": row.lpf})
        alone = clear(
            nine_buses(), profile=HOURS, shifting_bids=bids, model=row.model, load_scale=0.9
        )
        assert row.objective == pytest.approx(alone.objective, rel=1e-8)
        assert row.unserved_mwh == pytest.approx(alone.summary["unserved_mwh"], abs=1e-4)
        stored = load_run(tmp_path / "s", lpf=row.lpf, model=row.model, price=row.price)
        np.testing.assert_allclose(stored.buses.lmp_p, alone.buses.lmp_p, atol=1e-4)
    stored.save(tmp_path / "one")
    assert check(tmp_path / "one")
    assert len(result.sweep_buses) == 2 * len(result.sweep)


def test_measures_by_hand():
    """Bus 2 pays 10 per MWh in the first hour, and 30 behind the full line in the other two."""
    mpc = two_buses(rate=95)
    mpc["bus"][0, 2] = 10
    profile = pd.DataFrame({"scale": [0.4, 1.0, 2.0]})
    row = sweep(mpc, profile=profile, model="dc", bus=2, price=50, slope=0, lpf=0.01).sweep.iloc[1]
    before = (40 * 10 + 300 * 30) / 340
    assert (row.shifted_mwh, row.effective_cost_shifting) == pytest.approx((3.4, 10))
    assert (row.effective_cost_taking, row.saving) == pytest.approx((before, before - 10))
    assert (row.peak_lmp, row.congestion_rent) == pytest.approx((30, 2 * 95 * 20))
    assert (row.effective_cost_other, row.saving_other) == pytest.approx((10, 0), abs=1e-6)
    assert row.consumer_payment == pytest.approx(340 + 34 + 0.99 * 340 * before)


def test_each_bus_and_each_day(tmp_path):
    scale = [0.6, 1.0, 0.9, 0.7]
    offers = pd.DataFrame({"gen": [1], "a": 0.0, "b": 1.0, "hour": 3})
    study = {"step_hours": 12, "model": "dc"}
    terms = {"price": 40, "slope": 0.1, "lpf": 0.1}
    result = sweep(
        nine_buses(),
        profile=pd.DataFrame({"scale": scale}),
        offers=offers,
        each_bus=True,
        each_day=True,
        out=tmp_path / "s",
        **study,
        **terms,
    )
    assert (set(result.sweep.bus), set(result.sweep.day)) == ({5, 7, 9}, {1, 2})
    alone = clear(
        nine_buses(),
        profile=pd.DataFrame({"scale": scale[2:]}),
        offers=offers.assign(hour=1),
        shifting_bids=pd.DataFrame({"bus": [7], **terms}),
        **study,
    )
    assert load_run(result, lpf=0.1, bus=7, day=2).objective == pytest.approx(alone.objective)
    assert check(tmp_path / "s")


def test_days_follow_the_dates_when_the_clocks_change():
    times = pd.date_range("2024-03-30", periods=47, freq="h", tz="Europe/Berlin")
    profile = pd.DataFrame({"time": times, "scale": 0.8})
    result = sweep(nine_buses(), **SMALL | {"profile": profile}, model="dc", lpf=0, each_day=True)
    assert result.sweep_hours.groupby("day").size().tolist() == [24, 23]


def test_it_resumes_and_never_answers_from_a_stale_run(tmp_path, solved_runs):
    out = tmp_path / "s"
    first = sweep(nine_buses(), **SMALL, lpf=[0.1], out=out)
    again = sweep(nine_buses(), **SMALL, lpf=[0.1, 0.2], out=out)
    assert [run["lpf"] for run in solved_runs] == [0, 0.1, 0.2]
    pd.testing.assert_frame_equal(again.sweep[:2], first.sweep)
    changed = nine_buses()
    changed["gencost"][0, 5] += 1e-9
    for mpc, change in (
        (changed, {}),
        (nine_buses(), {"profile": HOURS * 1.01}),
        (nine_buses(), {"slope": 0.2}),
        (nine_buses(), {"circle": True}),
    ):
        assert sweep(mpc, **SMALL | change, lpf=[0.1], out=out).summary["runs_resumed"] == 0
    assert load_run(out, first.sweep.run[1]).objective == first.sweep.objective[1]
    assert sweep(out, out=out, report=False).summary["runs_resumed"] == 2


def test_a_damaged_run_is_solved_again(tmp_path):
    first = sweep(nine_buses(), **SMALL, lpf=0.1, out=tmp_path / "s")
    path = tmp_path / "s" / "runs" / f"{first.sweep.run[1]}.npz"
    path.write_bytes(path.read_bytes()[:999])
    with pytest.raises(InputError, match="damaged"):
        load_run(first, lpf=0.1)
    assert sweep(nine_buses(), **SMALL, lpf=0.1, out=tmp_path / "s").summary["runs_resumed"] == 1


def test_infeasible_and_crashed_runs_are_rows_and_the_rest_go_on(tmp_path, monkeypatch):
    clear_study = runs.clear_study

    def crashing(study, chain):
        if study.inputs.settings == {"lpf": 0.1, "load_scale": 1.0}:
            raise MemoryError("out of memory")
        return clear_study(study, chain=chain)

    monkeypatch.setattr(runs, "clear_study", crashing)
    given = SMALL | {
        "lpf": [0.1, 0.2],
        "vary": "load_scale=1,9",
        "out": tmp_path / "s",
        "report": True,
    }
    result = sweep(nine_buses(), **given)
    assert result.sweep.status.tolist() == ["optimal", "failed", "optimal"] + ["infeasible"] * 3
    assert result.sweep.message[1] == "MemoryError: out of memory"
    assert "cannot be served" in result.sweep.message[3]
    assert result.status == "feasible"
    monkeypatch.undo()
    assert sweep(nine_buses(), **given).sweep.status[1] == "optimal"
    assert check(tmp_path / "s")


def test_a_full_disk_is_a_clear_error_and_corrupts_nothing(tmp_path, monkeypatch):
    out = tmp_path / "s"
    first = sweep(nine_buses(), **SMALL, lpf=0.1, out=out)

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left on device"):
        sweep(nine_buses(), **SMALL, lpf=[0.1, 0.2], out=out)
    monkeypatch.undo()
    assert load_result(out).sweep.objective.tolist() == first.sweep.objective.tolist()
    assert check(out)
    assert sweep(nine_buses(), **SMALL, lpf=[0.1, 0.2], out=out).summary["runs_resumed"] == 2


def test_a_second_sweep_into_the_same_folder_is_refused(tmp_path):
    refusals = []

    def meanwhile(doing, done, total):
        if done == 1:
            refusals.append(gridclear("sweep", "ieee30-prds", "--out", "s", cwd=tmp_path))

    sweep(nine_buses(), **SMALL, lpf=0.1, out=tmp_path / "s", progress=meanwhile)
    assert refusals[0].returncode == 2
    assert "another sweep is writing here" in refusals[0].stderr
    assert check(tmp_path / "s")


def test_a_handful_of_runs_starts_no_cluster(solved_runs):
    threads = threading.active_count()
    sweep(nine_buses(), **SMALL, progress=lambda *_: solved_runs.append(threading.active_count()))
    assert solved_runs.count(threads) == 7


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"bus": None}, "give --bus"),
        ({"bus": 77}, "77 is not a bus"),
        ({"bus": 1}, "1 has no load"),
        ({"lpf": "0:1:1e-9"}, "runs"),
        ({"lpf": "0.1,2"}, "at most 1"),
        ({"vary": "slop=1,2"}, 'did you mean "slope"'),
        ({"vary": "model=ac,ad"}, '"ad" is unknown'),
        ({"workers": 0}, "at least 1"),
        ({"method": "fast"}, '"fast" is unknown'),
    ],
)
def test_bad_input(given, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sweep(nine_buses(), **SMALL | given, out=tmp_path / "s")
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(
    ("settings", "notes"),
    [
        ({"losses": True}, ["Not used by the AC market: losses."]),
        (
            {"model": "dc", "vary": {"reactive_cost": [0.1]}},
            ["Not used by the DC market: reactive_cost."],
        ),
        ({"losses": True, "circle": True, "vary": {"model": ["ac", "dc"]}}, []),
    ],
)
def test_a_setting_that_no_run_uses_gets_a_note(tmp_path, settings, notes):
    bid = {"bus": 5, "price": 40, "slope": 0.1, "lpf": 0.1}
    result = sweep("case9", out=tmp_path / "batch", report=False, **bid, **settings)
    assert result.summary["notes"] == notes
