"""One thing that must hold of a result, and how far it is from holding."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cases.arrays import Floats


@dataclass(frozen=True)
class Condition:
    condition: str
    residual: float
    tolerance: float
    where: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.residual <= self.tolerance)


@dataclass(frozen=True)
class NotVerified(Condition):
    """What cannot be recomputed, with the reason as its `condition`."""

    names: tuple[str, ...] = ()
    """Shell patterns for `table.column`, and for `summary.key.key`."""


def not_verified(why: str, *names: str) -> NotVerified:
    return NotVerified(why, 0.0, 0.0, names=names)


def of_part(found: Condition, title: str, tables: str, figures: str) -> Condition:
    """A condition of a result within another, which has these prefixes for its names."""
    if not isinstance(found, NotVerified):
        return replace(found, condition=f"{title}: {found.condition}")
    names = (
        name.replace("summary.", figures, 1) if name.startswith("summary.") else tables + name
        for name in found.names
    )
    return replace(found, names=tuple(names))


def worst(
    condition: str, residuals: Floats, tolerance: float, item: str, labels: np.ndarray
) -> Condition:
    """The largest of (period, item) residuals. One below zero holds; NaN never does."""
    if not residuals.size:
        return Condition(condition, 0.0, tolerance)
    residuals = np.where(np.isnan(residuals), np.inf, residuals)
    hour, k = np.unravel_index(np.argmax(residuals), residuals.shape)
    where = f"hour {hour + 1}, {item} {labels[k]}"
    return Condition(condition, max(float(residuals[hour, k]), 0.0), tolerance, where)


def same_table(
    condition: str, stored: pd.DataFrame, expected: pd.DataFrame, file: str, within: float = 1e-9
) -> Condition:
    """Whether `stored` has the cells of `expected`, in those of its columns."""
    if len(stored) != len(expected):
        return Condition(
            condition, np.inf, within, f"{file}, {len(stored)} rows of {len(expected)}"
        )
    largest, where = 0.0, ""
    for name, column in expected.items():
        errors = _errors(stored[str(name)].to_numpy(), column.to_numpy())
        if errors.max(initial=0) > largest:
            largest, where = errors.max(), f"{file}, row {errors.argmax() + 2}, column {name}"
    return Condition(condition, float(largest), within, where)


def same_figures(
    condition: str, stored: Mapping[str, Any], expected: Mapping[str, Any], within: float = 1e-9
) -> Condition:
    """The same for a summary. One from an earlier release need not have every figure."""
    told, errors = dict(figures(stored)), {"": 0.0}
    for name, value in (each for each in figures(expected) if each[0] in told):
        pair = [np.array(each, dtype=object, ndmin=1).ravel() for each in (told[name], value)]
        errors[name] = _errors(*pair).max(initial=0) if len(pair[0]) == len(pair[1]) else np.inf
    name = max(errors, key=errors.__getitem__)
    return Condition(condition, float(errors[name]), within, name and f"summary.json, {name}")


def figures(summary: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each figure, named by its keys with dots between. A list of plain values is one figure."""
    if isinstance(summary, list) and summary and isinstance(summary[0], Mapping):
        summary = dict(enumerate(summary))
    if not isinstance(summary, Mapping):
        yield path[1:], summary
        return
    for key, value in summary.items():
        yield from figures(value, f"{path}.{key}")


def _errors(told: np.ndarray, true: np.ndarray) -> Floats:
    """As a share of the true number, or of 1,000 if that is more. Blanks match blanks."""
    try:
        told, true = (each.astype(float) for each in (told, true))
    except (TypeError, ValueError):
        told, true = (np.where(pd.isna(each), "", each.astype(object)) for each in (told, true))
        differs = np.flatnonzero(told != true)
        errors = np.zeros(len(true))
        errors[differs] = np.where(
            told[differs].astype(str) == true[differs].astype(str), 0, np.inf
        )
        return errors
    with np.errstate(invalid="ignore"):
        errors = np.abs(told - true) / np.maximum(np.abs(true), 1e3)
    is_same = (told == true) | (np.isnan(told) & np.isnan(true))
    return np.where(is_same, 0, np.where(np.isnan(errors), np.inf, errors))
