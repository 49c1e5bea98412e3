"""`check` rejects a result in which anything was altered."""

from dataclasses import replace

import pandas as pd
import pytest

from analysis import check, clear
from cases import InputError
from tests.command import gridclear


@pytest.fixture(scope="module", params=["ac", "dc"])
def result(request):
    return clear("ieee30-prds", model=request.param)


@pytest.mark.parametrize(
    ("table", "column", "change"),
    [
        ("generators", "p_mw", 0.01),
        ("generators", "q_mvar", 0.01),
        ("generators", "mu_pmax", 0.01),
        ("generators", "cost_p", 0.01),
        ("generators", "bus", 1),
        ("buses", "lmp_p", 0.005),
        ("buses", "lmp_p", float("nan")),
        ("buses", "lmp_q", 0.005),
        ("buses", "vm_pu", 1e-4),
        ("buses", "va_deg", 0.01),
        ("buses", "load_mw", 0.01),
        ("buses", "loss", 0.05),
        ("branches", "p_from_mw", 0.01),
        ("branches", "shadow_price", 0.01),
        ("bids", "p_mw", 0.01),
        ("bids", "mu_energy", 0.01),
        ("branches", "limit_mva", 1),
        ("settlement", "total", 0.01),
        ("settlement", "total", float("nan")),
        ("settlement", "reactive_mvarh", 0.01),
        ("settlement", "id", 1),
    ],
)
def test_one_altered_number_is_found(result, table, column, change):
    assert check(result)
    altered = result.tables[table].copy()
    if column not in altered:
        column = {"generators": "p_mw", "buses": "lmp_p"}[table]
        change = -0.01
    altered.loc[len(altered) // 2 + 1, column] += change
    assert not check(replace(result, tables={**result.tables, table: altered}))


def test_all_prices_scaled_together_are_found(result):
    tables = {name: table.copy() for name, table in result.tables.items()}
    for table in tables.values():
        prices = table.filter(regex="^(lmp_|mu_|shadow_|energy$|loss|congestion|voltage)").columns
        table[prices] *= 1.001
    assert "prices agree with the offers" in str(check(replace(result, tables=tables)))


def test_an_altered_objective_is_found(result):
    assert not check(
        replace(result, summary={**result.summary, "objective": result.objective + 0.01})
    )


def test_the_command_says_where(result, tmp_path):
    result.save(tmp_path / "day")
    path = tmp_path / "day" / "generators.csv"
    table = pd.read_csv(path)
    table.loc[(table.hour == 7) & (table.gen == 2), "p_mw"] += 1
    table.to_csv(path, index=False)
    done = gridclear("check", "day", cwd=tmp_path)
    assert done.returncode == 1
    assert "hour 7" in done.stderr
    table[:-1].to_csv(path, index=False)
    with pytest.raises(InputError, match=r"generators\.csv: 143 rows"):
        check(tmp_path / "day")


def test_a_settlement_that_lacks_a_row_is_found(result):
    tables = {**result.tables, "settlement": result.settlement[:-1]}
    assert "the settlement" in str(check(replace(result, tables=tables)))
