"""An explanation must rest on an optimal market, cover each congested line, and add up."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from analysis.checks import clear, coefficients
from analysis.checks.condition import Condition, not_verified, of_part, same_figures, same_table
from analysis.checks.summary import OF_THE_RUN
from analysis.congestion.run import swept_tables
from cases.errors import InputError
from cases.results.result import Result
from cases.results.tables import cleared_study
from dcuc.congestion import CONSTANTS, PARTS

_TOLERANCE = 1e-6
_LINE, _CONSTRAINT = ["hour", "branch"], ["hour", "name"]
_PAIR = ["hour", "contingency", "branch"]


def conditions(result: Result) -> Iterator[Condition]:
    if "runs" in result.summary:
        yield from _swept(result)
        return
    study, found = cleared_study(result.inputs, result.tables), []
    explained = _lines(result), _constraints(result), _pairs(result)
    for condition in chain(clear.of_study(study, result), *explained):
        found.append(condition.passed)
        yield condition
    if all(found):
        yield from coefficients.conditions(study, result)


def _swept(result: Result) -> Iterator[Condition]:
    runs, summaries = {}, result.summary["runs"]
    last = {n: v for n, v in summaries[-1].items() if n not in ("ratio", "notes")}
    yield same_figures("the totals are those of the highest ratio", result.summary, last)
    for summary in summaries:
        ratio = summary["ratio"]
        tables = {
            name: table[table["ratio"] == ratio].drop(columns="ratio").reset_index(drop=True)
            for name, table in result.tables.items()
            if name != "sweep"
        }
        lines = tables["congestion"]
        tables["congestion"] = lines[lines["multiplier_max"] != 0].reset_index(drop=True)
        own = {"seconds": result.summary["seconds"] / len(summaries), **summary}
        runs[ratio] = Result(own, tables, result.inputs.with_settings(ratio=float(ratio)))
        yield Condition(
            f"ratio {ratio:g}: the claim of a solution", float(not runs[ratio].solved), 0
        )
    told = result.tables["sweep"]
    solved = told["status"].isin(["optimal", "feasible"])
    expected = swept_tables(runs)
    for name, table in expected.items():
        stored = told[solved] if name == "sweep" else result.tables[name]
        yield same_table(f"{name}.csv follows from the runs", stored, table, f"{name}.csv")
    asked = {"ratio": sorted(set(np.ravel(result.inputs.typed.ratio or [])))}
    yield same_table("each ratio was run", told, pd.DataFrame(asked), "sweep.csv")
    for ratio in runs:
        for found in conditions(runs[ratio]):
            yield of_part(found, f"ratio {ratio:g}", "", "summary*.")
    yield not_verified(OF_THE_RUN, "summary.runs.*.notes")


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
    if "constraints" not in result.tables:
        return
    prices = result.tables["constraints"].set_index(_CONSTRAINT)["shadow_price"]
    if prices.any() or "constraint_parts" in result.tables:
        parts = result.tables["constraint_parts"].set_index(_CONSTRAINT)
        missed = (prices - parts["multiplier"].reindex(prices.index, fill_value=0)) / (1 + prices)
        yield _largest("every binding constraint is explained", missed.astype(float))
        for found in _parts(parts, result.tables["constraint_contributions"]):
            yield replace(found, condition=f"constraints: {found.condition}")


def _pairs(result: Result) -> Iterator[Condition]:
    if "security" not in result.tables:
        return
    prices = result.tables["security"].set_index(_PAIR)["shadow_price"].astype(float)
    parts = result.tables["security_parts"].set_index(_PAIR)
    missed = prices.sub(parts["multiplier"].astype(float), fill_value=0) / (1 + prices.max())
    yield _largest("every limit after an outage is explained", missed)
    for found in _parts(parts, result.tables["security_contributions"]):
        yield replace(found, condition=f"after outages: {found.condition}")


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
