"""No column or figure of any command's result can be altered unseen.

Without a digest, `check` must reject the altered result or list that column as not verified. With
one, it must reject it anyway. A new column that nothing checks fails here.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import analysis
import analysis.checks.tables
import cases.results.tables
from analysis.checks import (
    ac_network,
    clear,
    coefficients,
    comparisons,
    conditions_of,
    dc_network,
    equilibrium,
    layout,
    market,
    names_in,
    regrets,
    summary,
    sweep,
)
from cases import InputError, load_result
from cases.results.digest import digest_of
from tests.analysis.altered_studies import STUDIES

NOT_OF_THE_MARKET = {"congestion", "contributions", "constraint_parts", "constraint_contributions"}
NOT_OF_THE_MARKET |= {"discos", "acquisition", "profit_curves", "comparison", "comparison_discos"}
NOT_OF_THE_MARKET |= {"comparison_acquisition", "security_parts", "security_contributions"}
GRID = ("buses", "generators", "branches")
ELEMENTS = ("dclines", "storage", "constraints", "reserves", "security")


def other(value):
    if isinstance(value, bool | np.bool_):
        return not value
    if isinstance(value, str):
        return value + "x"
    if isinstance(value, list):
        return [*value, 7]
    if value is None or not np.isfinite(value):
        return 7.0
    return value + 1 if isinstance(value, int | np.integer) else value + abs(value) / 100 + 0.1


def altered(result, table, name):
    """A figure, or one cell of a column."""
    if table == "summary":
        changed = inner = copy.deepcopy(result.summary)
        while name not in inner:
            key, name = name.split(".", 1)
            inner = inner[key]
            inner = dict(enumerate(inner)) if isinstance(inner, list) else inner
            inner = {str(k): v for k, v in inner.items()} if 0 in inner else inner
        inner[name] = other(inner[name])
        return replace(result, summary=changed)
    cells = result.tables[table][name].tolist()
    row = len(cells) // 2
    cells[row] = other(cells[row])
    frame = result.tables[table].assign(**{name: cells})
    return replace(result, tables=result.tables | {table: frame})


def passes(conditions):
    try:
        return all(each.passed for each in conditions)
    except (InputError, KeyError, TypeError, ValueError, IndexError):  # `check` says "damaged"
        return False


@pytest.fixture
def remembering(monkeypatch):
    """Most of an altered result is as it was, so what was found of those parts is used again.
    A key that left out too much would let an alteration pass, and so fail the test."""

    def remember(module, name, key):
        real, known = getattr(module, name), {}

        def recorded(at, conditions):
            found = []
            for each in conditions:
                found.append(each)
                yield each
            known[at] = found

        def call(*args):
            if (at := key(*args)) in known:
                return known[at]
            if isinstance(found := real(*args), Iterator):
                return recorded(at, found)
            return known.setdefault(at, found)

        monkeypatch.setattr(module, name, call)

    files = {}

    def digest(figures, tables):
        found = digest_of(figures, {})
        for name, table in tables.items():
            if (name, id(table)) not in files:  # the table is kept, so its id stays its own
                files[name, id(table)] = table, digest_of({}, {name: table})[f"{name}.csv"]
            found[f"{name}.csv"] = files[name, id(table)][1]
        return found

    def of(tables, *names):
        return str(digest({}, {name: tables[name] for name in names if name in tables}))

    def of_the_market(_, result):
        return str(result.summary), of(result.tables, *sorted({*result.tables} - NOT_OF_THE_MARKET))

    monkeypatch.setattr(summary, "digest_of", digest)
    remember(clear, "of_study", of_the_market)
    remember(layout, "conditions", lambda _, t: of(t, *GRID, "bids", "dclines"))
    for network in (ac_network, dc_network):
        remember(network, "conditions", lambda _, result: of(result.tables, *GRID, *ELEMENTS))
    remember(market, "generator_conditions", lambda t: of(t._tables, *GRID, *ELEMENTS))
    for module in (analysis.checks.tables, clear, equilibrium):
        remember(module, "Elements", lambda s, t: (len(s.bids), of(t, *GRID, *ELEMENTS)))
    remember(equilibrium, "read_game", lambda _: 0)
    remember(
        comparisons,
        "clear_market",
        lambda m: (len(m.study.bids), m.study.fixed_mw.tobytes(), m.study.bids.max_mw.tobytes()),
    )
    remember(coefficients, "explain_dc", lambda study: str(study.inputs.settings))
    remember(coefficients, "_securely", lambda study: str(study.inputs.settings))
    remember(coefficients, "Tangent", lambda elements, *_: str(elements.study.inputs.settings))
    for module in (cases.results.tables, sweep):
        remember(module, "build_study", lambda inputs: str(inputs.settings))
    remember(sweep, "load_run", lambda _, run: run)
    remember(regrets, "scan", lambda *_: 0)
    remember(regrets, "certify", lambda *_: 0)


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.usefixtures("remembering")
def test_every_alteration_is_caught(study, tmp_path):
    command, given = STUDIES[study](tmp_path)
    command(**given, out=tmp_path / "out", report=False)
    stored = load_result(tmp_path / "out")
    verdict = analysis.check(stored)
    assert verdict and verdict.has_digest, str(verdict)
    bare = replace(stored, digest=None)
    listed = {(file.split(".")[0], name) for file, name, _ in verdict.not_verified.to_numpy()}
    unseen = []
    for table, name in names_in(bare):
        if table != "summary" and not len(bare.tables[table]):
            continue
        assert not passes(summary.digest(altered(stored, table, name))), (table, name)
        if (table, name) not in listed and passes(conditions_of(altered(bare, table, name))):
            unseen.append(f"{table}.{name}")
    assert not unseen and passes(conditions_of(bare))


def test_a_table_may_pass_through_pandas_but_not_be_edited(tmp_path):
    analysis.clear("case9", out=tmp_path / "out", report=False)
    buses = pd.read_csv(path := tmp_path / "out" / "buses.csv")
    buses.to_csv(path, index=False, lineterminator="\r\n")
    assert analysis.check(tmp_path / "out")
    buses.assign(unique_q=~buses["unique_q"]).to_csv(path, index=False)
    load_result(tmp_path / "out").save(tmp_path / "copy")
    for folder in ("out", "copy"):
        assert "digest of what was stored is off by 1 at buses.csv" in str(
            analysis.check(tmp_path / folder)
        )


@pytest.mark.parametrize("parts", [("loss", "congestion"), ("voltage", "congestion")])
def test_ac_price_parts_that_are_wrong_and_still_add_up(parts):
    result = analysis.clear("case30")
    result.buses.loc[7, list(parts)] += [0.01, -0.01]
    assert "price parts follow from the network is off" in str(analysis.check(result))


def test_simpler_models_that_are_wrong_and_still_add_up():
    result = analysis.commit("wind4-commit", shift_penalty=20)
    assert analysis.check(result)
    raised = {"buses": result.buses.assign(lmp_before=result.buses["lmp_before"] + 1)}
    assert "plain model's row" in str(
        analysis.check(replace(result, tables=result.tables | raised))
    )
    result.models.loc[0, ["objective", "operating_cost"]] = result.objective - 100
    assert "no model's bound is above" in str(analysis.check(result))
