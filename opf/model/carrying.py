"""An optimum carried over to a model that has gained some rows and variables, as a warm start."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from opf.model.blocks import Rows, Variables
from opf.model.builder import Model
from opf.model.problem import Point, Problem

Block = TypeVar("Block", Rows, Variables)


def carried(old: Model, point: Point, new: Model, problem: Problem) -> Point:
    """The new members of a block must come last in it. A new variable rests at its lower bound,
    held there by its cost, and a new row has no price."""
    start = problem.blank_point(problem.starts["smooth"].copy())
    for cost in new.costs.values():
        np.add.at(start.z_lower.T, cost.column, cost.weight.T / new.money)
    for before, after in _alike(old.blocks, new.blocks):
        for name in ("x", "z_lower", "z_upper"):
            known = getattr(point, name)[:, before.columns]
            getattr(start, name)[:, after.columns[: len(before)]] = known
    for was, now in _alike(old.rows, new.rows):
        if was.period is None:
            start.y[:, now.index[: len(was)]] = point.y[:, was.index]
        else:
            start.y_coupling[now.index[: len(was)]] = point.y_coupling[was.index]
    return start


def _alike(old: Sequence[Block], new: Sequence[Block]) -> Iterator[tuple[Block, Block]]:
    earlier = dict(zip(_names(old), old))
    for name, block in zip(_names(new), new):
        if name in earlier and len(earlier[name]) <= len(block):
            yield earlier[name], block


def _names(blocks: Sequence[Rows | Variables]) -> list[tuple]:
    kinds = [(b.label.name, b.label.unit, *np.unique(b.label.item)) for b in blocks]
    return [(*kind, kinds[:k].count(kind)) for k, kind in enumerate(kinds)]
