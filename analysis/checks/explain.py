"""An explanation must rest on an optimal market, cover each congested line, and add up."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.checks import clear
from analysis.checks.condition import Condition
from cases.errors import InputError
from cases.results.result import Result
from dcuc.congestion import CONSTANTS, PARTS

_TOLERANCE = 1e-6
_LINE, _CONSTRAINT = ["hour", "branch"], ["hour", "name"]


def conditions(result: Result) -> Iterator[Condition]:
    if "runs" not in result.summary:
        yield from clear.conditions(result)
        yield from _lines(result)
        if "constraints" in result.tables:
            yield from _constraints(result)
        return
    for summary in result.summary["runs"]:
        ratio = summary["ratio"]
        tables = {
            name: table[table["ratio"] == ratio].drop(columns="ratio").reset_index(drop=True)
            for name, table in result.tables.items()
        }
        inputs = result.inputs.with_settings(ratio=float(ratio))
        for found in conditions(Result(summary, tables, inputs)):
            yield replace(found, condition=f"ratio {ratio:g}: {found.condition}")


def _lines(result: Result) -> Iterator[Condition]:
    lines = result.tables["congestion"].set_index(_LINE)
    prices = result.tables["branches"].set_index(_LINE)["shadow_price"]
    stated = prices.iloc[:0]
    if len(by_flow := lines[lines["limit"] == "flow"]):
        named = by_flow["circuits"].astype(str).str.split(" + ", regex=False).explode()
        if not all(str(name).isdecimal() for name in named):
            raise InputError('congestion.csv, column "circuits": it must hold branch numbers')
        circuits = named.astype(int)
        hours = circuits.index.get_level_values("hour")
        covered = pd.MultiIndex.from_arrays([hours, circuits], names=_LINE)
        stated = pd.Series(by_flow["multiplier"][circuits.index].to_numpy(), covered)
    # Beyond the price of an overload, it is the angle limit that holds the flow back.
    stated = stated.clip(upper=result.inputs.typed.overload_price)
    missed = prices.sub(stated, fill_value=0) / (1 + prices)
    yield _largest("every congested line is explained", missed)
    yield from _parts(lines, result.tables["contributions"])


def _constraints(result: Result) -> Iterator[Condition]:
    prices = result.tables["constraints"].set_index(_CONSTRAINT)["shadow_price"]
    if prices.any() or "constraint_parts" in result.tables:
        parts = result.tables["constraint_parts"].set_index(_CONSTRAINT)
        missed = (prices - parts["multiplier"].reindex(prices.index, fill_value=0)) / (1 + prices)
        yield _largest("every binding constraint is explained", missed.astype(float))
        for found in _parts(parts, result.tables["constraint_contributions"]):
            yield replace(found, condition=f"constraints: {found.condition}")


def _parts(lines: pd.DataFrame, rows: pd.DataFrame) -> Iterator[Condition]:
    if not len(lines):
        return
    key, size = lines.index.names, 1 + lines[[*PARTS, *CONSTANTS]].abs().max(axis=1)
    yield _largest(
        "the five parts' sum", (lines[list(PARTS)].sum(axis=1) - lines["multiplier"]) / size
    )
    yield _largest("the constant", (lines[list(CONSTANTS)].sum(axis=1) - lines["constant"]) / size)
    for part in PARTS[1:]:
        total = rows[rows["part"] == part].groupby(key, sort=False)["contribution"].sum()
        yield _largest(f"the sum of {part}", lines[part].sub(total, fill_value=0) / size)
    rows = rows.set_index(key)
    product = rows["coefficient"] * rows["datum"]
    yield _largest("contributions", (rows["contribution"] - product) / (1 + product.abs()))
    inside = np.clip(*(rows[name].to_numpy() for name in ("datum", "valid_from", "valid_to")))
    yield _largest("each datum lies in its range", rows["datum"] - inside)


def _largest(condition: str, missed: "pd.Series[float]") -> Condition:
    errors = np.nan_to_num(np.abs(missed.to_numpy(dtype=float)), nan=np.inf)
    if not len(errors):
        return Condition(condition, 0.0, _TOLERANCE)
    place = zip(missed.index.names, missed.index[int(np.argmax(errors))])
    where = ", ".join(f"{name} {value}" for name, value in place)
    return Condition(condition, float(errors.max()), _TOLERANCE, where)
