import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from analysis import check, clear, equilibrium
from analysis.cli import app
from analysis.discos.tables import totals
from cases.errors import InputError
from dcuc.equilibrium import find_equilibrium
from tests.dcuc.disco_games import game_of, price_step, random_game
from tests.dcuc.test_equilibrium import EVENING, NO_DG, PEAK, WITH_DG, PapersLoops


def test_the_comparisons_at_the_peak():
    result = equilibrium("disco8", profile=PEAK)
    assert result.status == "optimal"
    profit = result.comparison_discos.groupby("case")["profit"].agg(list)
    for case, (_, expected) in {
        "no DG or IL": NO_DG,
        "IL alone": NO_DG,
        "DG alone": WITH_DG,
    }.items():
        assert profit[case] == pytest.approx(expected, abs=0.01)
    plain = clear("disco8", profile=PEAK)
    costs = result.comparison.set_index("case")["operating_cost"]
    assert costs["no DG or IL"] == pytest.approx(plain.objective)


def test_the_papers_totals():
    game = game_of("disco8", PapersLoops, profile=PEAK)
    found = find_equilibrium(game)
    money = totals(game, found.outcome, found.market)
    names = ("operating_cost", "generator_payment", "purchase_cost")
    assert [money[n] for n in names] == pytest.approx([5559.63, 7421.21, 8538.63], abs=0.02)
    # The paper's 986.54 pays for the interruption as rounded in its table: 1.41 MW at 92.82.
    kept = money["merchandise_surplus"] + money["interruption_payment"]
    assert kept == pytest.approx(986.54 + 1.41 * 92.82, abs=0.02)
    assert money["interrupted_mwh"] == pytest.approx(1.41, abs=0.005)


def test_what_strategy_costs():
    # 5 MW at 60 replace 5 MW at 50, for half an hour.
    result = equilibrium(**price_step([("A", 2, 10, 0, 60)]), step_hours=0.5)
    assert result.summary["cost_of_strategy"] == pytest.approx(25, abs=0.01)
    curve = result.profit_curves.set_index("dg_mw")["profit"]
    assert [curve[0], curve[10]] == pytest.approx([1500, (8000 - 900 - 600) / 2])


def test_the_command_and_its_stored_result(tmp_path):
    EVENING.to_csv(tmp_path / "profile.csv", index=False)
    out, flags = str(tmp_path / "game"), ["--profile", str(tmp_path / "profile.csv")]
    ran = CliRunner().invoke(app, ["equilibrium", "disco8", *flags, "--out", out])
    assert ran.exit_code == 0
    assert "this is an equilibrium" in ran.output
    assert "Profit against own DG" in (tmp_path / "game/report.html").read_text(encoding="utf-8")
    assert check(out)
    stored = pd.read_csv(tmp_path / "game/discos.csv")
    assert equilibrium(out).discos["profit"].tolist() == pytest.approx(stored["profit"].tolist())


@pytest.mark.parametrize("seed", range(4))
def test_random_results_pass_the_check(seed):
    verdict = check(equilibrium(**random_game(seed)))
    assert verdict, str(verdict)


@pytest.mark.parametrize(
    ("table", "column"),
    [("discos", "profit"), ("acquisition", "market_mw"), ("dg", "p_mw"), ("buses", "lmp_p")],
)
def test_the_check_rejects_a_changed_number(table, column):
    result = equilibrium("disco8", profile=PEAK)
    result.tables[table].loc[2, column] += 0.01
    assert not check(result)


def test_the_check_rejects_a_hidden_regret():
    result = equilibrium(**price_step([("A", 2, 10, 0, 60)]), method="complementarity")
    assert result.status == "feasible"
    assert check(result)
    result.summary.update(status="optimal", max_regret=0.0)
    result.discos["regret"] = 0.0
    assert "no Disco gains by deviating" in str(check(result))
    assert "a scan finds no gain" in str(check(result))


def test_the_time_limit_gives_a_bound():
    result = equilibrium(**price_step([("A", 2, 10, 0, 60)]), time_limit=1e-9)
    assert result.status == "feasible"
    assert not result.summary["regret_is_exact"]
    assert 3750 <= result.summary["max_regret"] < np.inf
    assert "time limit" in " ".join(result.summary["notes"])
    assert check(result)


def test_shares_hourly_rows_and_numbers_as_names(tmp_path):
    discos = pd.DataFrame({"disco": [1, 2], "bus": 1, "retail_price": 80, "share": [0.25, 0.5]})
    dg = pd.DataFrame({"disco": [1], "bus": 3, "max_mw": 1, "min_mw": 1, "a": 0, "b": 1, "hour": 2})
    none = pd.DataFrame(columns=["disco", "bus", "max_mw", "a", "b", "theta"])
    tables = {"discos": discos, "dg": dg, "interruptible": none}
    result = equilibrium(
        "disco8", profile=pd.DataFrame({"scale": [0.8, 0.8]}), out=tmp_path / "r", **tables
    )
    assert result.status == "optimal"
    assert result.acquisition["market_mw"].tolist() == pytest.approx([6, 12, 0, 6, 12, -1])
    assert check(tmp_path / "r")


def test_a_market_that_cannot_clear():
    result = equilibrium(**price_step([("A", 2, 10, 0, 60)], load_mw=300))
    assert result.status == "infeasible"
    assert "shortage at bus 2, by up to 95 MW" in result.summary["message"]


DG = {"disco": "Disco1", "bus": 2, "max_mw": 1, "a": 0, "b": 38}
OWN = {"disco": "Disco1", "bus": 1, "retail_price": 80}


@pytest.mark.parametrize(
    ("table", "rows", "message"),
    [
        ("dg", [DG | {"disco": "Disco11"}], '"Disco11" is not in the discos table'),
        ("dg", [DG | {"bus": 99}], "99 is not a bus"),
        ("dg", [DG | {"min_mw": 2}], "2 is above max_mw"),
        ("dg", [DG | {"a": -1}], "convex"),
        ("discos", [OWN, OWN | {"disco": "B", "share": 0.3}], "shares of bus 1 sum to 1.3"),
        ("discos", [OWN, OWN], "listed twice"),
        ("interruptible", [DG | {"theta": 1, "max_mw": 23}], "load at this bus is 22 MW"),
        ("interruptible", [DG | {"theta": 1, "bus": 5}], "not one of this Disco's buses"),
        ("interruptible", [DG | {"theta": 75}], "between 0 and 1"),
    ],
)
def test_bad_tables(table, rows, message):
    with pytest.raises(InputError, match=message):
        equilibrium("disco8", profile=PEAK, **{table: pd.DataFrame(rows)})


def test_bad_settings():
    with pytest.raises(InputError, match="needs a discos table"):
        equilibrium("case9")
    with pytest.raises(InputError, match='did you mean "best-response"'):
        equilibrium("disco8", method="best_response")
