"""The best response as a mixed-integer program, against the search of every region."""

import numpy as np
import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

from benchmarks.equilibrium import ramped_game
from dcuc.equilibrium import find_equilibrium, iteration
from dcuc.equilibrium.horizon import horizons
from dcuc.equilibrium.mixed_integer import WholeResponse
from dcuc.equilibrium.response import Responder
from tests.dcuc.disco_games import game_of, price_step, profits, random_game


def assert_as_the_walk(game, seed):
    """Returns how many responses were bounded."""
    start, count = game.price_taking(), 0
    mixed = start + 0.2 * np.random.default_rng(seed).random(start.shape) * (
        game.discos.dg.max_mw - start
    )
    dg_mw = mixed if np.isfinite(profits(game, mixed)).all() else start
    for horizon in horizons(game):
        for disco in range(len(game.discos)):
            best = Responder(horizon).respond(disco, dg_mw, 10**4).best_profit
            found = WholeResponse(horizon, horizon.whole(dg_mw), disco, dg_mw, 0.01).bounded(60)
            if np.isfinite(found.ceiling):
                assert best - 1e-3 <= found.ceiling <= best + 0.05
                gained = profits(game, found.dg_mw)[disco] - profits(game, dg_mw)[disco]
                assert gained == approx(found.gain, abs=1e-2)
                count += 1
    return count


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10_000))
@example(1851)  # its best response lies on a jump
def test_on_random_markets(seed):
    assert_as_the_walk(game_of(**random_game(seed)), seed)


def test_on_a_market_whose_optimum_the_solvers_presolve_cuts_off():
    assert assert_as_the_walk(game_of(**random_game(20055)), 55) == 2


def test_on_the_papers_linked_hours():
    game = game_of("disco8", profile=pd.DataFrame({"scale": [0.77, 0.88, 0.97, 1.0]}))
    assert assert_as_the_walk(game, 0) == 3


def test_an_ordinary_day_with_ramps_is_proved():
    game = game_of("disco8", **ramped_game(1))
    found = find_equilibrium(game)
    assert found.is_proven
    dg_mw, rng = found.outcome.dg_mw, np.random.default_rng(0)
    now = profits(game, dg_mw)
    for disco in [0, 1, 2] * 3:
        changed = dg_mw.copy()
        changed[rng.integers(24, size=2), disco] = rng.random(2) * game.discos.dg.max_mw[0, disco]
        assert profits(game, changed)[disco] <= now[disco] + found.regret[disco] + 1e-3


def test_a_deviation_that_only_the_program_finds_is_played(monkeypatch):
    # The first region is all that is walked, and A gains only in the next: see price_step.
    monkeypatch.setattr(iteration, "EFFORTS", (1,))
    found = find_equilibrium(game_of(**price_step([("A", 2, 10, 0, 60)])))
    assert found.is_proven and found.starts == 1
    assert found.outcome.dg_mw[0, 0] == approx(5, abs=1e-3)
