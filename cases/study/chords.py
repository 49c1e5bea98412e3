"""Offers as blocks above each generator's minimum. With x in MW, the cost per hour is

    at_minimum·on + Σ price·x        0 ≤ x ≤ width_mw,   P = PMIN·on + Σ x

A piecewise-linear curve keeps its own breakpoints. A polynomial becomes equal chords or, if it is
to be exact and is quadratic, one block that costs `quadratic`·x² as well.
"""

from dataclasses import dataclass

import numpy as np

from cases.arrays import Floats, Ints
from cases.errors import InputError
from cases.study.commitment import Terms
from cases.study.loading import Study

_PIECES_OF_A_CUBIC = 8


@dataclass(frozen=True)
class Chords:
    unit: Ints
    """Each block's generator, ascending. Every generator has a block."""
    price: Floats
    """(period, block), as is `width_mw`."""
    width_mw: Floats
    at_minimum: Floats
    """(period, generator) cost per hour."""
    quadratic: Floats

    def by_unit(self, values: Floats) -> Floats:
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.unit, prepend=-1)), axis=1)

    def filled(self, above_minimum_mw: Floats) -> Floats:
        """(period, block) MW that make up these outputs, cheapest block first."""
        before = np.cumsum(self.width_mw, axis=1) - self.width_mw
        before -= before[:, np.searchsorted(self.unit, self.unit)]
        return np.clip(above_minimum_mw[:, self.unit] - before, 0, self.width_mw)


def offer_chords(study: Study, terms: Terms, pieces: int | None) -> Chords:
    """With `pieces` of None, quadratic costs are exact."""
    costs, low, high = study.generators.costs, terms.low_mw, terms.high_mw
    is_exact = ~costs.coefficients[:, :, 3:].any(axis=(0, 2)) & (pieces is None)
    segments = np.where(is_exact, 1, pieces or _PIECES_OF_A_CUBIC)
    curved = np.asarray(costs.coefficients[:, :, 2:].any(axis=2))
    kinks = np.bincount(costs.segment_unit, minlength=low.shape[1])
    count = np.maximum(np.maximum(kinks, 1), segments * curved.any(axis=0))
    first = np.searchsorted(costs.segment_unit, np.arange(low.shape[1]))
    from_mw = np.append(costs.segment_from_mw, np.inf)
    prices, widths, start = [], [], low
    for k in range(1, count.max() + 1):
        kink = np.clip(from_mw[np.where(k < kinks, first + k, -1)], low, high)
        end = np.where(curved, low + (high - low) * np.minimum(k / segments, 1), kink)
        wide = end - start > 1e-3  # the chord of a sliver would be mostly rounding
        chord = (costs.value(end) - costs.value(start)) / np.where(wide, end - start, 1)
        prices.append(np.where(wide, chord, costs.marginal((start + end) / 2)[0]))
        widths.append(end - start)
        start = end
    price, width = np.round(np.stack(prices, axis=2), 10), np.stack(widths, axis=2)
    dearest = np.maximum.accumulate(np.where(width > 0, price, -np.inf), axis=2)
    falls = ((width > 0) & (price < dearest - 1e-6) & curved[:, :, None]).any(axis=(0, 2))
    if falls.any():
        raise InputError(
            f"{study.case.source}: the cost of {_named(study, int(np.argmax(falls)))} is not "
            "convex between its limits; commit needs marginal costs that do not fall"
        )
    unit, block = np.nonzero(np.arange(count.max()) < count[:, None])
    quadratic = (np.maximum(costs.coefficients[:, :, 2], 0) * is_exact)[:, unit] * (block == 0)
    price, width = price[:, unit, block], width[:, unit, block]
    return Chords(unit, price - quadratic * width, width, costs.value(low), quadratic)


def _named(study: Study, generator: int) -> str:
    """`gen 3` or `dcline 1`, in the case's own numbering."""
    rows, lines = study.generators.rows, study.generators.dc_lines.rows
    if generator < len(rows):
        return f"gen {rows[generator] + 1}"
    return f"dcline {lines[(generator - len(rows)) % len(lines)] + 1}"
