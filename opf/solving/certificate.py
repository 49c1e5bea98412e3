"""The optimality conditions of a problem, recomputed at a point."""

from dataclasses import astuple, dataclass
from itertools import chain

import numpy as np

from cases.arrays import Bools, Floats, Ints
from opf.model import Point, Problem
from opf.solving.cores import on_cores
from opf.solving.stack import Stack, batches


@dataclass(frozen=True)
class Residuals:
    """The largest of each kind. The last two are relative to the multipliers' level."""

    feasibility: float
    stationarity: float
    complementarity: float

    @property
    def hold(self) -> bool:
        return all(mine <= most for mine, most in zip(astuple(self), astuple(TOLERANCE)))


TOLERANCE = Residuals(feasibility=1e-6, stationarity=1e-6, complementarity=1e-7)


def multiplier_level(y: Floats) -> float:
    """The size of the equality rows' multipliers: their upper quartile, which outliers leave be."""
    quartile = 3 * y.size // 4
    return max(1.0, float(np.partition(np.abs(y), quartile, axis=None)[quartile]))


def residuals(problem: Problem, point: Point, cores: int = 1) -> Residuals:
    """For the rows that `problem` enforces."""
    coupling = problem.coupling
    y_coupling = point.y_coupling[coupling.active]
    from_coupling = coupling.pull(point)
    uncoupled = problem.uncoupled()
    level = max(multiplier_level(y) for y in point.y[:, problem.is_equality])
    missed, is_limit = coupling.violation(point.x)[coupling.active], ~coupling.is_equality
    worst = [_inequalities(missed, y_coupling * is_limit[coupling.active])]

    def during(hours: Ints) -> list[tuple[float, float, float]]:
        stack, part = Stack(uncoupled.during(hours)), point.during(hours)
        x, y, equal = part.x.ravel(), stack.multipliers(part), stack.is_equality
        at = stack.evaluate(x)
        rows, columns = stack.jacobian_places
        dual: Floats = at.gradient + np.bincount(columns, at.jacobian * y[rows], len(x))
        dual = dual + (from_coupling[hours] - part.z_lower + part.z_upper).ravel()
        return [
            (np.abs(at.excess[equal]).max(), np.abs(dual).max(), 0.0),
            _inequalities(at.excess[~equal], y[~equal]),
            _inequalities(stack.x_lower - x, part.z_lower.ravel()),
            _inequalities(x - stack.x_upper, part.z_upper.ravel()),
        ]

    def in_chunks(hours: Ints) -> list[tuple[float, float, float]]:
        """So that the same memory serves again and again."""
        return [each for k in batches(len(hours), problem.variables) for each in during(hours[k])]

    worst += chain(*on_cores(in_chunks, np.array_split(np.arange(problem.hours), cores), cores))
    primal, stationary, complementary = np.nan_to_num(np.max(worst, axis=0), nan=np.inf)
    return Residuals(float(primal), float(stationary / level), float(complementary / level))


def _inequalities(excess: Floats, multiplier: Floats) -> tuple[float, float, float]:
    products = np.abs(np.maximum(excess, -1e20) * multiplier)
    return excess.max(initial=0), -multiplier.min(initial=0), products.max(initial=0)


def row_excess(problem: Problem, x: Floats) -> Floats:
    """Each row's greatest value less bound, over the hours. `problem` must monitor every row."""
    return Stack(problem).row_excess(x).max(axis=0)


def touched(excess: Floats) -> Bools:
    """Limits that are broken, or just met: those too can leave a price undetermined."""
    return excess > -TOLERANCE.feasibility
