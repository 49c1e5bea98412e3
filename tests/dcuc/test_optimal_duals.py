"""The set of optimal duals for long horizons, where it is found by sparse elimination."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from analysis import check, clear
from dcuc.solving import duals
from tests.dcuc.random_markets import random_market
from tests.opf.storage_studies import random_storage, with_reserve_market


@pytest.mark.parametrize("seed", range(8))
def test_the_sparse_and_the_dense_way_find_the_same_prices_unique(seed, monkeypatch):
    rng, (case, tables) = np.random.default_rng(seed), random_market(seed, round_numbers=True)
    tables["profile"] = pd.DataFrame({"scale": rng.choice([0.5, 0.75, 1], 8)})
    tables = with_reserve_market(rng, case, tables) | {"model": "dc"}
    tables["storage"], results = random_storage(rng, case["bus"][:, 0]), []
    for large in (1, 10**6):
        monkeypatch.setattr(duals, "_LARGE", large)
        results.append(clear(case, **tables))
    sparse, dense = results
    assert check(sparse) and sparse.reserves["unique"].equals(dense.reserves["unique"])
    assert (unique := dense.buses["unique_p"]).equals(sparse.buses["unique_p"])
    assert sparse.buses["lmp_p"][unique].tolist() == approx(dense.buses["lmp_p"][unique].tolist())
