"""The optimum is that of brute force over every commitment."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis import check, commit
from dcuc.commitment import sequence
from tests.dcuc.commitment.brute_force import optima, random_study

SHIFTABLE = pd.DataFrame({"bus": [3], "up_mw": [20], "down_mw": [20]})


def assert_optimum(result, expected):
    if np.isinf(expected):
        assert result.status == "infeasible"
        assert "is at fault in hour" in result.summary["message"]
    else:
        assert result.status == "optimal", result.summary.get("message")
        assert result.objective == pytest.approx(expected, rel=1e-7)
        assert check(result)


def compare_with_brute_force(seed):
    study = random_study(seed)
    plain, conditioned = optima(study)
    assert_optimum(commit(**study, gap=0), plain)
    for method in ("prices-first", "kkt"):
        assert_optimum(commit(**study, gap=0, nonnegative=True, method=method), conditioned)
    if np.isinf(conditioned):
        return "no schedule" if np.isinf(plain) else "no prices"
    return "dearer" if conditioned > plain + 1e-3 else "free"


def test_seeded_systems_cover_every_kind_of_answer():
    kinds = {compare_with_brute_force(seed) for seed in range(30)}
    assert kinds == {"no schedule", "no prices", "dearer", "free"}


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(100, 10**6), st.sampled_from([0.0, 5.0, 60.0]))
def test_shifted_optimum_is_brute_force_at_its_shifts_and_beats_others(seed, penalty):
    study = random_study(seed)
    asked = {"shiftable_loads": SHIFTABLE, "shift_penalty": penalty, "nonnegative": True, "gap": 0}
    result, paper = commit(**study, **asked), commit(**study, **asked, method="kkt")
    assert result.status == paper.status
    for shift in ([0, 0, 0], [20, -20, 0], [-10, -10, 20]):
        cost = optima(study, np.array(shift))[1] + penalty * np.maximum(shift, 0).sum()
        assert result.objective <= cost + 1e-4 if result.solved else np.isinf(cost)
    if result.solved:
        at_shifts = optima(study, result.shifts["shift_mw"].to_numpy())[1]
        assert_optimum(result, at_shifts + penalty * result.summary["shifted_mwh"])
        assert_optimum(paper, result.objective)


def test_a_large_study_has_the_bound_of_its_plain_optimum(monkeypatch):
    """Even where the search of the plain model stopped short of it, and the KKT conditions add
    nothing."""
    study = random_study(24)  # the price condition costs more than the gap
    cheapest = sequence._cheapest

    def stopped_short(*given):
        answer = cheapest(*given)
        answer.bound -= 100
        return answer

    monkeypatch.setattr(sequence, "_cheapest", stopped_short)
    monkeypatch.setattr(sequence, "_FEW_DECISIONS", 0)
    monkeypatch.setattr(sequence, "improve", lambda *_: None)
    monkeypatch.setattr(sequence.Decomposition, "run", lambda _: -np.inf)
    result = commit(**study, nonnegative=True)
    assert result.summary["bound"] == pytest.approx(optima(study)[0], rel=1e-5) and check(result)
