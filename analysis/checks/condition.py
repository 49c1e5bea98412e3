"""One thing that must hold of a result, and how far it is from holding."""

from dataclasses import dataclass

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
    condition: str, stored: pd.DataFrame, expected: pd.DataFrame, file: str
) -> Condition:
    """Whether `stored` has the numbers of `expected`, in those of its columns."""
    found = stored[list(expected)].apply(pd.to_numeric, errors="coerce")
    same = found.shape == expected.shape and np.allclose(found, expected, 1e-9, 1e-6)
    return Condition(condition, float(not same), 0.0, file)
