"""The `explain` command: its sweep, its folder, its report and its check."""

import pytest
from typer.testing import CliRunner

import analysis
from analysis.cli import app
from cases.errors import InputError
from cases.results.result import load_result


def test_the_sweep_over_the_ratio(tmp_path):
    out = str(tmp_path / "why")
    run = CliRunner().invoke(
        app, ["explain", "pjm5-congestion", "--ratio", "0:1:0.25", "--out", out]
    )
    assert run.exit_code == 0
    assert "driven most by gen 3" in run.output  # as the paper concludes
    result = load_result(out)
    paper = [22.7824, 22.7824, 21.9141, 10.3615, 0]
    assert result.congestion["multiplier"].tolist() == pytest.approx(paper, abs=1e-4)
    assert result.sweep["congestion_rent"].tolist() == pytest.approx(
        [110 * g for g in paper], abs=0.01
    )
    assert "could relieve it" in (tmp_path / "why" / "report.html").read_text()
    assert analysis.check(out)


@pytest.mark.parametrize("ratio", [None, [0.0, 1.0]])
def test_a_market_without_congestion(tmp_path, ratio):
    analysis.explain("pjm5-congestion", ratio=ratio, load_scale=0.2, out=tmp_path / "why")
    assert "No line is congested" in (tmp_path / "why" / "report.html").read_text()
    assert analysis.check(tmp_path / "why")


def test_a_sweep_goes_on_past_a_ratio_without_a_solution():
    result = analysis.explain("pjm5-congestion", ratio=[0, 1], load_scale=3)
    assert result.sweep["status"].tolist() == ["infeasible", "optimal"]
    assert any(note.startswith("At ratio 0:") for note in result.summary["notes"])


@pytest.mark.parametrize(
    ("table", "column"),
    [("congestion", "multiplier"), ("congestion", "fixed_load"), ("contributions", "coefficient")],
)
def test_the_check_rejects_a_changed_number(table, column):
    result = analysis.explain("pjm5-congestion")
    result.tables[table].loc[0, column] += 0.01
    assert not analysis.check(result)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"ratio": [0, 1]}, "no demand_bids"), ({"losses": True}, "lossless")],
)
def test_what_explain_refuses(settings, cause):
    with pytest.raises(InputError, match=cause):
        analysis.explain("case9", **settings)


def test_the_check_names_a_damaged_list_of_circuits():
    result = analysis.explain("pjm5-congestion")
    result.congestion["circuits"] = "five"
    with pytest.raises(InputError, match='column "circuits"'):
        analysis.check(result)


def test_coefficients_that_are_wrong_but_add_up_are_found_without_the_model():
    result = analysis.explain("pjm5-congestion", ratio=0.5)
    rows = result.contributions
    a, b = rows.index[rows["part"] == "marginal_offers"][:2]
    rows.loc[[a, b], "contribution"] += [1, -1]
    rows.loc[[a, b], "coefficient"] = rows["contribution"] / rows["datum"]
    assert "coefficients solve the optimality conditions" in str(analysis.check(result))
