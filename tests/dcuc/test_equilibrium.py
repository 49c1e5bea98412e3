from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cases.formats.matlab import read_m
from cases.study.inputs import EXAMPLES
from dcuc.equilibrium import METHODS, find_equilibrium
from dcuc.equilibrium.ceiling import profit_ceiling
from dcuc.equilibrium.horizon import horizons
from dcuc.equilibrium.solving import certify
from dcuc.market import DcNetwork
from tests.dcuc.disco_games import game_of, price_step, profits, random_game

PEAK = pd.DataFrame({"scale": [1.0]})
EVENING = pd.DataFrame({"scale": [0.77, 0.88, 0.97]})


class PapersLoops(DcNetwork):
    """The loop equations behind the paper's tables. Lines 2, 3, 4 and 7 form no loop."""

    def __init__(self, study):
        super().__init__(study)
        loops = np.zeros((4, 11))
        for row, lines in zip(loops, [(1, 3, 6, 11), (2, 3, 4, 7), (6, -8, -7), (9, 10, -8)]):
            row[np.abs(lines) - 1] = np.sign(lines)
        others = np.setdiff1d(np.arange(8), self.slack)
        equations = np.vstack([self.leaving.toarray()[others], loops * study.network.branches.x_pu])
        self.matrix = np.zeros((11, 8))
        self.matrix[:, others] = np.linalg.inv(equations)[:, :7]

    def flows_mw(self, injection_mw):
        return injection_mw @ self.matrix.T

    def shift_factors(self, flows):
        return self.matrix[flows]

    def congestion(self, multipliers):
        return -multipliers @ self.matrix


WITHOUT = {"3A": ("dg", "interruptible"), "3B": ("interruptible",), "3C": ("dg",), "3D": ()}
# The paper's Table VII, with the retail revenue on DG that its profits leave out (120 each).
PAPER = {
    "3A": (
        [138.41, 147.27, 102.63, 48.06, 22.47, 27.21, 48.06, 18.68],
        [-3232.19, 279.25, 1725.84],
    ),
    "3B": ([96.31, 92.13, 71.64, 46.60, 23.72, 24.81, 46.60, 22.85], [-675.13, 1303.08, 1688.39]),
    "3C": ([95.44, 91.32, 71.10, 46.38, 23.79, 24.87, 46.38, 22.93], [-670.42, 1275.77, 1686.16]),
    "3D": ([92.82, 88.86, 69.40, 45.62, 23.90, 24.94, 45.62, 23.07], [-485.22, 1396.36, 1683.09]),
}
NO_DG = [74.78, 62.74, 55.79, 41.51, 25.26, 23.68, 47.30, 26.52], [536.28, 1880.88, 1642.27]
WITH_DG = [70.29, 59.39, 53.10, 40.16, 25.44, 24.01, 45.40, 26.58], [776.56, 2024.79, 1636.83]
TRUE = {"3A": NO_DG, "3B": WITH_DG, "3C": NO_DG, "3D": WITH_DG}


def assert_reaches(game, method, dg_mw, prices, profit):
    found = find_equilibrium(game, method)
    assert found.is_proven
    assert found.outcome.dg_mw[0] == pytest.approx(dg_mw, abs=0.01)
    assert found.outcome.lmp[0] == pytest.approx(prices, abs=0.01)
    assert game.accounts(found.outcome)["profit"] == pytest.approx(profit, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", WITHOUT)
@pytest.mark.parametrize(("network", "table"), [(PapersLoops, PAPER), (DcNetwork, TRUE)])
def test_the_peak_hour(network, table, case, method):
    game = game_of("disco8", network, profile=PEAK).without(*WITHOUT[case])
    assert_reaches(
        game, method, [0, 0, 0] if "dg" in WITHOUT[case] else [1.5, 1.5, 0], *table[case]
    )


@pytest.mark.parametrize(
    ("g8_mw", "dg_mw", "price", "profit"),
    [
        (60, [1.5, 1.5, 0], 30.78, [2548.41, 2942.17, 1476.60]),
        (999, [0, 0, 0], 31.02, [2546.93, 2938.77, 1469.38]),
    ],
)
def test_without_line_limits(g8_mw, dg_mw, price, profit):
    folder = EXAMPLES / "disco8"
    case = read_m(folder / "case.m")
    case["branch"][:, 5], case["gen"][5, 8] = 0, g8_mw
    tables = {name: folder / f"{name}.csv" for name in ("discos", "dg", "interruptible")}
    assert_reaches(game_of(case, **tables), METHODS[0], dg_mw, [price] * 8, profit)


def test_linked_hours():
    game = game_of("disco8", profile=EVENING)
    known = certify(game, np.array([[0.748, 1.5, 0], [1.5, 1.5, 0], [1.5, 1.5, 0]]))
    profit = game.accounts(known.outcome)["profit"]
    assert profit == pytest.approx([2895.25, 5814.11, 4276.22], abs=0.02)
    assert known.is_exact.all()
    assert known.regret.max() < 0.02  # the point is known to three decimals

    found = find_equilibrium(game)
    assert found.is_proven
    now = profits(game, found.outcome.dg_mw)
    for disco, own in product(range(2), product([0, 0.75, 1.5], repeat=3)):
        changed = found.outcome.dg_mw.copy()
        changed[:, disco] = own
        assert profits(game, changed)[disco] <= now[disco] + 1e-3


def assert_no_grid_point_is_better(game, seed, points):
    dg, rng = game.discos.dg, np.random.default_rng(seed)
    dg_mw = dg.max_mw * rng.integers(0, 3, dg.max_mw.shape) / 2
    if np.isinf(profits(game, dg_mw)).any():
        dg_mw = game.price_taking()
    found = certify(game, dg_mw)
    assert found.is_exact.all()
    best = game.accounts(found.outcome)["profit"] + found.regret
    for disco in range(2):
        own = game.discos.owner[dg.site] == disco
        size = dg_mw[:, own].size
        for shares in product(np.linspace(0, 1, round(points ** (1 / size))), repeat=size):
            changed = dg_mw.copy()
            changed[:, own] = np.reshape(shares, (len(dg_mw), -1)) * dg.max_mw[:, own]
            assert profits(game, changed)[disco] <= best[disco] + 1e-3
        assert best[disco] <= profit_ceiling(game, disco, dg_mw).sum() + 1e-3
    return found


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.booleans())
def test_no_grid_point_beats_the_best_response(seed, round_numbers):
    game = game_of(**random_game(seed, round_numbers))
    found = assert_no_grid_point_is_better(game, seed, 64)
    if not round_numbers:  # with unique prices the bound is reached, so it is not merely large
        assert found.gain == pytest.approx(found.regret, abs=0.05)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 10_000))
def test_regions_give_the_markets_own_profits(seed):
    game = game_of(**random_game(seed))
    parts, most_mw = horizons(game), game.discos.dg.max_mw
    for part in parts:
        part.cleared(game.price_taking())
    for shares in np.random.default_rng(seed).random((4, *most_mw.shape)):
        walked = np.nan_to_num(sum(part.profits(shares * most_mw) for part in parts), nan=-np.inf)
        assert walked == pytest.approx(profits(game, shares * most_mw), abs=1e-3)


def test_a_root_of_the_kkt_equations_that_is_no_equilibrium():
    # At 60, A's DG loses 10 on the first MW. But 5 MW take the price from 50 down to 10.
    game = game_of(**price_step([("A", 2, 10, 0, 60)]))
    root = find_equilibrium(game, "complementarity")
    assert root.outcome.dg_mw[0, 0] == pytest.approx(0, abs=1e-6)
    assert not root.is_proven
    assert "stationary" in next(iter(root.endings))
    assert root.regret[0] == pytest.approx(100 * 50 - (95 * 10 + 5 * 60), abs=0.01)

    found = find_equilibrium(game)
    assert found.is_proven
    assert found.outcome.dg_mw[0, 0] == pytest.approx(5, abs=1e-4)
    assert found.outcome.lmp[0] == pytest.approx([10, 10])


def test_a_game_without_an_equilibrium():
    # A wants the DG to total 5 MW and needs B for it; B sells, and wants the total just short.
    game = game_of(**price_step([("A", 2, 3, 0, 60), ("B", 1, 4, 0, 30)]))
    found = find_equilibrium(game)
    assert not found.is_proven
    assert list(found.endings) == ["best responses cycle"]
    assert found.is_exact.all()
    assert found.regret.max() > 1


def test_a_price_that_is_not_unique_never_hides_a_regret():
    # At full output the load ends exactly on the step, where any price from 10 to 50 clears.
    game = game_of(**price_step([("A", 2, 5, 0, 60)]))
    found = certify(game, np.array([[0.0]]))
    assert found.regret[0] == pytest.approx(100 * 50 - (95 * 10 + 5 * 60), abs=0.01)
    at_step = certify(game, np.array([[5.0]]))
    assert at_step.regret[0] == pytest.approx(95 * (at_step.outcome.lmp[0, 1] - 10), abs=0.01)


def test_a_disco_may_not_leave_the_market_without_a_solution():
    # 195 MW is all there is, so A must generate 5 MW however dear that is.
    found = find_equilibrium(game_of(**price_step([("A", 2, 10, 0, 500)], load_mw=200)))
    assert found.is_proven
    assert found.outcome.dg_mw[0, 0] == pytest.approx(5, abs=1e-4)
    assert found.outcome.lmp[0, 1] == pytest.approx(50)


def test_a_cycle_is_not_lost_in_a_large_turnover():
    tables = price_step([("A", 2, 3, 0, 60), ("B", 1, 4, 0, 30)])
    tables["discos"] = pd.DataFrame({"disco": ["A", "B"], "bus": 2, "share": [0.999, 0.001]})
    tables["discos"]["retail_price"] = 1e9
    assert not find_equilibrium(game_of(**tables)).is_proven
