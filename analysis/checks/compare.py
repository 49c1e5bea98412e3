"""A comparison is right if each clearing is, and its tables follow from theirs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.checks import clear
from analysis.checks.condition import Condition
from analysis.comparison.run import MODELS, comparison_tables, inputs_of, price_errors
from cases.results.result import Result

_TOLERANCE = 1e-9


def conditions(result: Result) -> Iterator[Condition]:
    runs = {}
    for model in ("ac", "dc", *(["lossless"] if result.inputs.typed.losses else [])):
        runs[model] = {
            name.removeprefix(f"{model}_"): table
            for name, table in result.tables.items()
            if name.startswith(f"{model}_")
        }
        one = Result(result.summary[model], runs[model], inputs_of(model, result.inputs))
        for found in clear.conditions(one):
            yield replace(found, condition=f"{MODELS[model]}: {found.condition}")
    expected = comparison_tables(runs, result.summary["step_hours"])
    for name, table in expected.items():
        yield _same(f"{name}.csv", result.tables[name], table)
    figures = {"objective": result.summary["ac"]["objective"], **price_errors(expected["prices"])}
    stated = {"objective": result.objective, **result.summary["price_error"]}
    yield _same("the summary", pd.DataFrame([stated]), pd.DataFrame([figures]))


def _same(name: str, found: pd.DataFrame, expected: pd.DataFrame) -> Condition:
    if len(found) != len(expected):
        return Condition(name, np.inf, _TOLERANCE, f"{len(found)} rows of {len(expected)}")
    errors = {}
    for column in expected:
        mine, theirs = found[column], expected[column]
        if pd.api.types.is_float_dtype(theirs):
            error = (pd.to_numeric(mine, errors="coerce") - theirs).abs() / (1 + theirs.abs())
            error = error.fillna(np.inf).mask(mine.isna() & theirs.isna(), 0)
        else:
            error = mine != theirs
        errors[column] = float(error.to_numpy(dtype=float).max(initial=0))
    column = max(errors, key=errors.__getitem__)
    return Condition(name, errors[column], _TOLERANCE, f"column {column}")
