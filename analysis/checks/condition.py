"""One thing that must hold of a result, and how far it is from holding."""

from dataclasses import dataclass

import numpy as np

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
