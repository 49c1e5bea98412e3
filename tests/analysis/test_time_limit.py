"""`--time-limit`, on a clock that the test moves: what was finished is kept."""

import time

import pandas as pd
import pytest
from pytest import approx

from analysis import check, clear, commit, compare, explain, sweep
from cases import load_result

DAY = pd.DataFrame({"scale": [0.7, 0.8, 0.9, 1.0, 0.75, 0.85]})


@pytest.fixture
def late(monkeypatch):
    """A `progress` under which an hour goes by once so many steps of a stage are done."""
    offset = [0.0]
    for name in ("perf_counter", "time"):
        real = getattr(time, name)
        monkeypatch.setattr(time, name, lambda real=real: real() + offset[0])

    def after(stage, steps=0):
        def progress(doing, done, total):
            if doing.startswith(stage) and done >= steps:
                offset[0] = 3600.0

        return {"time_limit": 600, "progress": progress}

    return after


@pytest.mark.parametrize(("model", "stage"), [("ac", "Solving"), ("dc", "Clearing")])
def test_the_hours_that_were_solved_are_written(late, model, stage, tmp_path):
    whole = clear("case30", profile=DAY, model=model)
    clear("case30", profile=DAY, model=model, out=tmp_path / "day", **late(stage, 3))
    result = load_result(tmp_path / "day")
    assert result.status == "failed" and "--time-limit" in result.summary["message"]
    both = result.finished_buses.merge(whole.buses, on=["hour", "bus"])
    assert len(both) == 3 * 30 and both["lmp_p_x"].to_numpy() == approx(both["lmp_p_y"], abs=1e-5)


@pytest.mark.parametrize(
    ("command", "stage", "kept"),
    [(compare, "Solving", "dc_buses"), (explain, "Explaining", "finished_buses")],
)
def test_a_finished_market_is_kept(late, command, stage, kept):
    result = command("case30", profile=DAY * 1.3, overload_price=50, **late(stage))
    assert result.status == "failed" and len(result.tables[kept]) == 6 * 30


def test_a_chosen_schedule_is_kept(late):
    result = clear("case30", profile=DAY, commit=True, **late("Solving"))
    assert result.status == "failed"
    assert clear("case30", profile=DAY, schedule=result.schedule).solved


def test_a_sweep_goes_on_from_where_its_time_ended(late, tmp_path):
    flags = {"model": "dc", "lpf": [0, 0.02, 0.04], "out": tmp_path / "s", "report": False}
    first = sweep("ieee30-prds", **flags, **late("Runs", 2))
    assert first.sweep["status"].tolist() == ["optimal", "optimal", "not run"] and check(first)
    assert sweep("ieee30-prds", **flags).summary["runs_resumed"] == 2


def test_commit_keeps_the_simpler_model(monkeypatch, tmp_path):
    from dcuc.commitment import sequence

    def nothing(problem, relaxed, *_):
        return sequence.Answer("nonnegative", relaxed.penalty, None, relaxed.bound, 0.001)

    simpler = commit("wind4-commit", shift_penalty=1000, nonnegative=False)
    monkeypatch.setattr(sequence, "_nonnegative", nothing)
    result = commit("wind4-commit", shift_penalty=1000, nonnegative=True, out=tmp_path / "uc")
    assert (result.status, result.summary["model"]) == ("feasible", "shifting")
    assert result.objective == approx(simpler.objective) and result.summary["min_lmp"] < 0
    assert "simpler model" in result.summary["notes"][0] and check(tmp_path / "uc")
