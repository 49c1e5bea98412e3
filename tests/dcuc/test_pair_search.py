"""The tree that proves big-Ms, against trying every side of every pair."""

from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from dcuc.equilibrium.branching import PairSearch

FREE, PAIRS = 2, 4


def greatest(margins, low, high, gain):
    found = []
    for is_raised in map(np.array, product([False, True], repeat=PAIRS)):
        box = np.c_[low, high * np.r_[np.ones(FREE), is_raised]]
        tight = margins[is_raised]
        best = linprog(-gain, -margins[:, 1:], margins[:, 0], -tight[:, 1:], tight[:, 0], box)
        found += [-best.fun] if best.success else []
    return max(found)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 10_000))
def test_a_goal_is_reached_exactly_if_a_solution_reaches_it(seed):
    rng = np.random.default_rng(seed)
    root, twist = rng.normal(size=(2, PAIRS, PAIRS))
    monotone = root @ root.T + 0.3 * np.eye(PAIRS) + 2 * (twist - twist.T)
    margins = np.c_[rng.random(PAIRS), 2 * rng.normal(size=(PAIRS, FREE)), monotone]
    low, high = np.r_[-np.ones(FREE), np.zeros(PAIRS)], np.r_[np.ones(FREE), np.full(PAIRS, 100)]
    gain = rng.normal(size=FREE + PAIRS)
    most = greatest(margins, low, high, gain)
    partner = greatest(margins, low, high, np.eye(FREE + PAIRS)[-1])

    def reached(goal):
        search = PairSearch(margins, low, high, lambda: None)
        return search.reached(gain[None], np.array([goal])).tolist(), search.most[PAIRS - 1]

    assert reached(most - 1e-3)[0] == [False] * PAIRS + [True]
    is_reached, bound = reached(most + 1e-3)
    assert not any(is_reached) and bound >= partner - 1e-6
    high[-1] = 0.9 * partner
    assert partner < 1e-3 or reached(most + 1)[0][PAIRS - 1]
