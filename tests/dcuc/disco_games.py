"""Small games, and a Disco's profit from a plain clearing of the market."""

import numpy as np
import pandas as pd

from cases.study import load_study
from cases.study.discos import read_discos
from dcuc.equilibrium import Game
from dcuc.market import DcNetwork
from dcuc.market.clearing import solve_market
from dcuc.solving import NoOptimum
from tests.dcuc.random_markets import case_of, offer, random_market


def game_of(study, network=DcNetwork, **tables):
    study, discos = read_discos(load_study(study, **tables))
    return Game(study, discos, network(study))


def profits(game, dg_mw):
    """Minus infinity where the market cannot clear."""
    try:
        outcome = game.outcome(dg_mw, solve_market(game.market(dg_mw)))
    except NoOptimum:
        return np.full(len(game.discos), -np.inf)
    return game.accounts(outcome)["profit"]


def price_step(dg, load_mw=100):
    """The price is 10 up to 95 MW, and 50 above. A has all the load, and B has none."""
    units = [(1, 0, 95, offer(10)), (1, 0, 100, offer(50))]
    return {
        "study": case_of([0, load_mw], units, [(1, 2, 0.1, 0)]),
        "discos": pd.DataFrame({"disco": ["A", "B"], "bus": [2, 1], "retail_price": 80}),
        "dg": pd.DataFrame(dg, columns=["disco", "bus", "max_mw", "a", "b"]),
    }


def random_game(seed, round_numbers=False):
    """On a market with linear, sloped or stepped offers, and perhaps ramps, bids and a DC line."""
    case, tables = random_market(seed, round_numbers)
    rng, count = np.random.default_rng(seed + 1), len(case["bus"])
    buses, draw = np.arange(1, count + 1), (rng.integers if round_numbers else rng.uniform)
    at = ["A", "B", "A"][: 2 if "profile" in tables else 3]
    return {
        "study": case,
        **tables,
        "discos": pd.DataFrame(
            {"disco": np.where(buses % 2, "A", "B"), "bus": buses, "retail_price": 60}
        ),
        "dg": pd.DataFrame(
            {
                "disco": at,
                "bus": buses[: len(at)],
                "max_mw": 5 * draw(1, 5, len(at)),
                "a": rng.choice([0, 0.2], len(at)),
                "b": 10 * draw(2, 6, len(at)),
            }
        ),
        "interruptible": pd.DataFrame(
            {
                "disco": ["A", "B"],
                "bus": [1, 2],
                "max_mw": 5,
                "a": 0.5,
                "b": 40,
                "theta": [0.6, 0.9],
            }
        ),
    }
