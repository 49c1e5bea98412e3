"""Stores in a sweep: `storage_scale`, and midnight."""

import numpy as np
import pytest
from pytest import approx

from analysis import check, load_run, sweep
from cases import InputError
from tests.opf.test_storage import cheap_and_dear, day, store

BIDS = {"bus": 2, "price": 100, "slope": 0, "model": "dc", "workers": 1}


def test_how_much_storage_saves_as_much_as_an_lpf(tmp_path):
    """Each MWh that either moves from the second hour to the first saves 20."""
    axes = {"lpf": [0.1, 0.3], "vary": {"storage_scale": "0.5,1"}}
    tables = {"profile": day(50, 150), "storage": store()}
    result = sweep(cheap_and_dear(), **tables, **BIDS, **axes, out=tmp_path / "out")
    plain = result.sweep.query("lpf == 0")
    assert plain["system_cost"].tolist() == approx([3000, 2800, 2600])
    expected = [[0.1, 300, 0.75, 15, 22.5], [0.3, 900, np.nan, np.nan, np.nan]]
    assert result.storage_equivalent.to_numpy() == approx(np.array(expected), nan_ok=True)
    assert "as much as 15 MW and 22.5 MWh" in (tmp_path / "out" / "report.html").read_text()
    assert check(result), str(check(result))


def test_a_later_day_starts_where_the_day_before_had_to_end(tmp_path):
    tables = {"profile": day(50, 150, 150, 150), "storage": store(initial_mwh=30, final_mwh=6)}
    options = {"lpf": 0, "each_day": True, "step_hours": 12, "out": tmp_path / "out"}
    result = sweep(cheap_and_dear(), **tables, **BIDS, **options, report=False)
    given = [load_run(result, day=k).storage.eval("discharge_mw - charge_mw").sum() for k in (1, 2)]
    assert given == approx([24 / 12, 0]) and "midnight" in " ".join(result.summary["notes"])


def test_scaling_needs_a_table():
    with pytest.raises(InputError, match="storage_scale: it scales the storage table"):
        sweep(cheap_and_dear(), **BIDS, vary={"storage_scale": 1})
    with pytest.raises(InputError, match="must be at least 0"):
        sweep(cheap_and_dear(), **BIDS, storage=store(), vary={"storage_scale": -1})
