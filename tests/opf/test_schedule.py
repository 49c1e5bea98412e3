"""The `schedule` table and `--switch-shunts`, against PYPOWER."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from pypower.api import case14, case30, ppoption, rundcopf, runopf, runpf
from pytest import approx

from analysis import check, clear, commit, compare, explain, load_run, sweep
from cases import InputError
from tests.dcuc.commitment.brute_force import random_study

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)
SCHEDULE = pd.DataFrame({"2": [1, 0, 1], "5": [0, 0, 1]})
PROFILE = pd.DataFrame({"scale": [0.8, 0.6, 0.9]})


@pytest.mark.parametrize(("model", "theirs"), [("ac", runopf), ("dc", rundcopf)])
def test_a_unit_that_is_off_is_out_of_service_and_switching_is_paid(model, theirs):
    case = case30()
    case["gencost"][:, 1:3], case["gencost"][:, 6] = (70, 3), 11
    result, total = clear(case, profile=PROFILE, schedule=SCHEDULE, model=model), 2 * (70 + 3)
    for hour, scale in enumerate(PROFILE["scale"]):
        one = deepcopy(case)
        one["bus"][:, 2:4] *= scale
        one["gen"][[1, 4], 7] = SCHEDULE.iloc[hour]
        solved, ours = theirs(one, QUIET), result.as_ppc(hour + 1)
        assert ours["bus"][:, 13] == approx(solved["bus"][:, 13], abs=2e-3)
        assert ours["gen"][:, 7:10] == approx(solved["gen"][:, 7:10])
        total += solved["f"]
    assert result.objective == approx(total, rel=1e-6) and check(result)
    assert result.profits["starts"].tolist() == [0, 1, 0, 0, 1, 0]


@pytest.mark.parametrize("case", ["case30pwl", "case30Q", "case9Q"])
@pytest.mark.parametrize("method", ["follow", "stacked"])
def test_with_every_kind_of_cost_and_capability(case, method):
    flags = {"circle": True, "reactive_cost": 0.05, "method": method}
    result = clear(case, profile=PROFILE * 0.8, schedule=SCHEDULE[["2"]], **flags)
    off = result.generators[result.generators["on"] == 0]
    assert len(off) == 1 and not off[["p_mw", "q_mvar", "cost_p", "cost_q"]].any(axis=None)
    assert check(result)


@pytest.mark.parametrize("seed", [0, 2, 3, 5])
def test_commit_hands_its_schedule_on(seed, tmp_path):
    study = random_study(seed)
    del study["reserves"]
    committed = commit(**study, out=tmp_path / "uc", report=False)
    for schedule in (tmp_path / "uc", committed):
        result = clear(tmp_path / "uc", schedule=schedule, model="dc")
        assert result.objective == approx(committed.objective, rel=1e-8) and check(result)
    assert "--schedule" in str(clear(tmp_path / "uc", model="dc").summary["notes"])


def test_the_other_commands_take_it(tmp_path):
    study = {"study": "case30", "profile": PROFILE, "schedule": SCHEDULE}
    assert check(compare(**study)) and check(explain(**study))
    case = case30()
    case["gencost"][1, 1] = 500
    days = {"step_hours": 24, "each_day": True, "bus": 8, "price": 9, "slope": 1, "lpf": 0}
    result = sweep(**study | {"study": case}, **days, out=tmp_path / "s", report=False)
    paid = [load_run(result, day=day).summary["parts"]["switching_cost"] for day in (1, 2, 3)]
    assert paid == [0, 0, 500] and check(result)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"2": [1, 0.5, 1]}, "is not one of 1, 0"),
        ({"2": [1, None, 1], "3": 1}, "is blank"),
        ({"9": [1, 1, 1]}, "gen rows 1 to 6"),
        ({"2": [1, 0]}, "2 rows for a study of 3"),
    ],
)
def test_a_wrong_schedule_is_refused(table, said):
    with pytest.raises(InputError, match=said):
        clear("case30", profile=PROFILE, schedule=pd.DataFrame(table))


def test_a_result_without_a_schedule_is_refused_and_a_broken_rule_noted():
    with pytest.raises(InputError, match='no column "on"'):
        clear("case9", schedule=clear("case9", model="dc"))
    units = pd.DataFrame({"gen": [2], "min_down_h": 2})
    result = clear("case30", profile=PROFILE, schedule=SCHEDULE, units=units, model="dc")
    assert "Gen 2: the schedule does not keep its minimum" in str(result.summary["notes"])


def test_switched_shunts_are_at_their_best_setting():
    case = case14()
    case["bus"][[8, 3, 13], 5] = 90, -20, 2
    assert "--switch-shunts" in clear(case, load_scale=0.5).summary["message"]
    result = clear(case, load_scale=0.5, switch_shunts=True)
    chosen, solved = result.buses["bs_mvar"], result.as_ppc()
    assert 1 < chosen[8] < 89 and check(result)
    assert runpf(solved, QUIET)[0]["bus"][:, 7] == approx(result.buses["vm_pu"], abs=1e-6)
    for change in (0, -2, 2):
        case["bus"][:, 5] = chosen + change * (np.arange(14) == 8)
        fixed = clear(case, load_scale=0.5).objective
        assert fixed > result.objective + 1e-4 if change else fixed == approx(result.objective)
    result.buses.loc[8, "bs_mvar"] += 1
    assert not check(result)
