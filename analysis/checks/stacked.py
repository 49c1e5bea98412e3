"""The restated elements as matrices over the whole horizon."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from analysis.checks.elements import Elements, lagged
from cases.arrays import Floats


class Columns(NamedTuple):
    """The elements' variables, block by block."""

    feeds: sparse.sparray
    """(period · bus, variable)."""
    low: Floats
    high: Floats
    price: Floats


class Rows(NamedTuple):
    """The elements' rows, on each hour's outputs and flows end to end, scaled to MW."""

    by_output: sparse.sparray
    by_flow: sparse.sparray
    by_supply: sparse.sparray
    low: Floats
    high: Floats
    price: Floats
    item: np.ndarray


def stacked_supplies(elements: Elements) -> Columns:
    periods, buses = (
        elements.study.periods,
        sparse.eye_array(len(elements.study.network.buses), format="csr"),
    )
    parts = [(sparse.csr_array((periods * buses.shape[0], 0)), *np.zeros((3, 0)))]
    for each in elements.supplies:
        numbers = (
            np.broadcast_to(v, each.p_mw.shape).ravel()
            for v in (each.low_mw, each.high_mw, each.price)
        )
        feeds = sparse.kron(sparse.eye_array(periods), buses[each.bus].T, format="csr")
        parts.append((feeds * np.broadcast_to(each.feeds_mw, each.p_mw.shape).ravel(), *numbers))
    feeds, low, high, price = zip(*parts)
    return Columns(
        sparse.hstack(feeds), np.concatenate(low), np.concatenate(high), np.concatenate(price)
    )


def stacked_limits(elements: Elements) -> Rows:
    study = elements.study
    supplies = elements.supplies
    widths = [study.periods * len(study.generators), study.periods * len(study.network.branches)]
    widths += [each.p_mw.size for each in supplies]
    parts: list[tuple[Any, ...]] = [
        (sparse.csr_array((0, sum(widths))), *np.zeros((3, 0)), np.zeros(0, str))
    ]
    for each in elements.limits:
        for own, over, hours in (
            (~each.per_horizon, sparse.eye_array(study.periods), 1.0),
            (each.per_horizon, np.ones((1, study.periods)), study.step_hours),
        ):
            if not own.any():
                continue
            blocks = [
                sparse.kron(over, weights[own]) for weights in (each.by_generator, each.by_branch)
            ]
            for supply in supplies:
                blocks.append(sparse.csr_array((blocks[0].shape[0], supply.p_mw.size)))
                for term in (term for term in each.by_supply if term.supplies is supply):
                    blocks[-1] += sparse.kron(over @ lagged(study.periods, term), term.weights[own])
            weights = sparse.hstack(blocks, format="csr")
            size = abs(weights).max(axis=1).toarray().ravel()
            size[size == 0] = 1
            low, high, price = (
                v[: over.shape[0], own].ravel()
                for v in (each.low, each.high, each.mu_max - each.mu_min)
            )
            parts.append(
                (
                    weights / size[:, None],
                    low / hours / size,
                    high / hours / size,
                    price * size,
                    np.full(len(size), each.item),
                )
            )
    matrices, *numbers = zip(*parts)
    matrix = sparse.vstack(matrices, format="csc")
    a, b = np.cumsum(widths[:2])
    return Rows(matrix[:, :a], matrix[:, a:b], matrix[:, b:], *map(np.concatenate, numbers))
