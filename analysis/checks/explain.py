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
_LINE = ["hour", "branch"]


def conditions(result: Result) -> Iterator[Condition]:
    if "runs" not in result.summary:
        yield from clear.conditions(result)
        yield from _parts(result)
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


def _parts(result: Result) -> Iterator[Condition]:
    lines = result.tables["congestion"].set_index(_LINE)
    rows, branches = result.tables["contributions"], result.tables["branches"].set_index(_LINE)
    if not len(lines):
        yield _largest("every congested line is explained", branches["shadow_price"])
        return
    size = 1 + lines[[*PARTS, *CONSTANTS]].abs().max(axis=1)
    by_flow = lines[lines["limit"] == "flow"]
    named = by_flow["circuits"].astype(str).str.split(" + ", regex=False).explode()
    if not all(str(name).isdecimal() for name in named):
        raise InputError('congestion.csv, column "circuits": it must hold branch numbers')
    circuits = named.astype(int)
    covered = pd.MultiIndex.from_arrays(
        [circuits.index.get_level_values("hour"), circuits], names=_LINE
    )
    stated = pd.Series(by_flow["multiplier"][circuits.index].to_numpy(), covered)
    missed = branches["shadow_price"].sub(stated, fill_value=0) / (1 + branches["shadow_price"])
    yield _largest("every congested line is explained", missed)
    yield _largest(
        "the five parts' sum", (lines[list(PARTS)].sum(axis=1) - lines["multiplier"]) / size
    )
    yield _largest("the constant", (lines[list(CONSTANTS)].sum(axis=1) - lines["constant"]) / size)
    for part in PARTS[1:]:
        total = rows[rows["part"] == part].groupby(_LINE)["contribution"].sum()
        yield _largest(f"the sum of {part}", lines[part].sub(total, fill_value=0) / size)
    rows = rows.set_index(_LINE)
    product = rows["coefficient"] * rows["datum"]
    yield _largest("contributions", (rows["contribution"] - product) / (1 + product.abs()))
    inside = np.clip(*(rows[name].to_numpy() for name in ("datum", "valid_from", "valid_to")))
    yield _largest("each datum lies in its range", rows["datum"] - inside)


def _largest(condition: str, missed: "pd.Series[float]") -> Condition:
    errors = np.nan_to_num(np.abs(missed.to_numpy(dtype=float)), nan=np.inf)
    if not len(errors):
        return Condition(condition, 0.0, _TOLERANCE)
    hour, branch = missed.index[int(np.argmax(errors))]
    return Condition(condition, float(errors.max()), _TOLERANCE, f"hour {hour}, branch {branch}")
