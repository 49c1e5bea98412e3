"""An element that is stated once works on every network and in every command."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import sparse

from analysis import check, clear, commit, explain
from analysis.checks.elements import RESTATED, Supplies
from cases.results.tables import long_table
from opf.model import Label
from opf.model.builder import Model
from opf.welfare import ELEMENTS
from tests.dcuc.random_markets import case_of, offer

COMMANDS = {
    "ac": clear,
    "dc": lambda case, **more: clear(case, model="dc", **more),
    "commit": commit,
    "nonnegative": lambda case, **more: commit(case, nonnegative=True, method="kkt", **more),
    "explain": explain,
}


@pytest.fixture(autouse=True)
def only_for_this_test():
    before = list(ELEMENTS), list(RESTATED)
    yield
    ELEMENTS[:], RESTATED[:] = before


def three_units():
    units = [(1, 0, 100, offer(10)), (1, 0, 100, offer(20)), (2, 0, 100, offer(35))]
    case = case_of([0, 190], units, [(1, 2, 0.1, 0)])
    case["branch"][:, 2] = 0
    return case


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manuals_constraint_binds(name):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "joint_limit.py"))
    result = COMMANDS[name](three_units())
    assert result.generators["p_mw"].tolist() == approx([100, 50, 40], abs=1e-5)
    assert result.generators["mu_joint"].tolist() == approx([15, 15, 0], abs=1e-5)
    assert result.buses["lmp_p"].tolist() == approx([35, 35], abs=1e-5)
    assert check(result)


@pytest.mark.parametrize("name", COMMANDS)
def test_an_element_with_variables_of_its_own(name):
    class Imports:
        def __init__(self, market):
            self.p = market.model.variables(Label("import", "import", np.array([1])), 0, 120)
            market.network.inject(np.array([1]), self.p)
            market.model.cost("import_cost", 15 * self.p)

        def report(self, point, outcome):
            outcome.tables["imports"] = long_table(len(point.x), p_mw=self.p.at(point.x))

    def imports(study, tables):
        p_mw = tables["imports"][["p_mw"]].to_numpy()
        yield Supplies("imports", np.array([1]), p_mw, 0, 120, 15, "import_cost")

    ELEMENTS.append(Imports)
    RESTATED.append(imports)
    result = COMMANDS[name](three_units(), profile=pd.DataFrame({"scale": [1, 0.4]}))
    assert result.imports["p_mw"].tolist() == approx([90, 0], abs=1e-5)
    assert result.objective == approx(176 * 10 + 90 * 15)
    assert result.summary["parts"]["import_cost"] == approx(90 * 15)
    assert check(result)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 10**6))
def test_expressions_compute_as_arrays_do(seed):
    rng, model = np.random.default_rng(seed), Model(4, 1.0, mva=100)
    a, b = (model.variables(Label("", "item", np.arange(3)), 0, 1) for _ in range(2))
    x, hourly, picks = rng.normal(size=(4, 6)), rng.normal(size=(4, 3)), rng.integers(3, size=5)
    mix, lag = rng.normal(size=(2, 5)), int(rng.choice([-2, -1, 1, 3]))
    mine = (2 - a * hourly + b.before(lag, first=7) / 4 - hourly)[picks].combined(
        sparse.csr_array(mix)
    )
    moved = pd.DataFrame(100 * x[:, 3:]).shift(lag, fill_value=7).to_numpy()
    plain = (2 - 100 * x[:, :3] * hourly + moved / 4 - hourly)[:, picks] @ mix.T
    assert mine.at(x) == approx(plain)
    assert mine.sum().at(x)[:, 0] == approx(plain.sum(axis=1))
