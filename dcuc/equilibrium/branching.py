"""The greatest value of a linear function over a linear complementarity system.

    margins = constant + slopes·z ≥ 0      low ≤ z ≤ high      margin_k · z_k = 0 for each pair k

It branches on the pairs, with one warm LP. A mixed-integer solver would take longer to start than
most of these searches take in all.
"""

from collections.abc import Callable

import highspy
import numpy as np
from scipy import sparse

from cases.arrays import Floats

_MET = 1e-7


class Undecided(Exception):
    """The LP solver gave no answer, so nothing is proved."""


class PairSearch:
    """The pairs are the first margins, with the last variables."""

    def __init__(
        self, margins: Floats, low: Floats, high: Floats, pairs: int, tick: Callable[[], None]
    ) -> None:
        """`margins` has the constant as its first column."""
        self._constant, self._slopes, self._tick = margins[:, 0], margins[:, 1:], tick
        self._nodes: float = np.inf
        self._first, self.high = len(low) - pairs, high.copy()
        own = self._slopes[:pairs]
        self.most = np.maximum(
            self._constant[:pairs] + np.maximum(own * low, own * high).sum(1), _MET
        )
        """Of each pair's margin."""
        # A pair lies in the triangle under the line from its greatest margin to its greatest z.
        hulls = (
            own + np.eye(pairs, len(low), self._first) * (self.most / high[self._first :])[:, None]
        )
        rows, endless = (
            sparse.csr_array(np.vstack([self._slopes, hulls])),
            np.full(len(margins) + pairs, np.inf),
        )
        lower = np.r_[-self._constant, -endless[:pairs]]
        upper = np.r_[endless[pairs:], self.most - self._constant[:pairs]]
        highs = self._highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", "off")
        highs.addVars(len(low), low, high)
        places = rows.indptr.astype(np.int32), rows.indices.astype(np.int32)
        highs.addRows(len(lower), lower, upper, rows.nnz, *places, rows.data)

    def greatest(self, gain: Floats, floor: float, enough: float, slack: float = 0.0) -> float:
        """No less than the greatest gain·z, nor than `floor`; and within the share `slack` of it.
        Infinite once a point reaches `enough`."""
        self._aim(gain)
        self._found, self._bound = floor, floor
        self._branch(enough, slack)
        return self._bound

    def finds(self, gain: Floats, enough: float, nodes: int) -> bool:
        """Whether a short search meets a point that reaches `enough`."""
        self._nodes = nodes
        found = self.greatest(gain, enough - _MET, enough) == np.inf
        self._nodes = np.inf
        return found

    def roughly_greatest(self, gain: Floats) -> float:
        """No less than the greatest gain·z, by one LP."""
        self._aim(gain)
        return self._solved()

    def _aim(self, gain: Floats) -> None:
        self._highs.changeColsCost(len(gain), np.arange(len(gain), dtype=np.int32), -gain)

    def narrow(self, pair: int, most_z: float, most_margin: float) -> None:
        """To bounds that are known to hold."""
        column, row = self._first + pair, len(self._constant) + pair
        self.high[column] = most_z = max(min(most_z, self.high[column]), 10 * _MET)
        self.most[pair] = most = max(min(most_margin, self.most[pair]), 10 * _MET)
        self._highs.changeColBounds(column, 0, most_z)
        self._highs.changeCoeff(row, column, self._slopes[pair, column] + most / most_z)
        self._highs.changeRowBounds(row, -np.inf, most - self._constant[pair])

    def _branch(self, enough: float, slack: float) -> None:
        self._tick()
        self._nodes -= 1
        if self._nodes < 0:
            return
        highs, pairs = self._highs, len(self.most)
        if (value := self._solved()) <= self._found + slack * abs(self._found) + _MET / 10:
            self._bound = max(self._bound, value)
            return
        solution = highs.getSolution()
        z = np.array(solution.col_value)[self._first :]
        margin = self._constant[:pairs] + np.array(solution.row_value)[:pairs]
        both = np.where(
            np.minimum(z, margin) > _MET,
            np.minimum(z / self.high[self._first :], margin / self.most),
            0,
        )
        if not both.any():
            self._found = value
            self._bound = np.inf if value >= enough else max(self._bound, value)
            return
        # A pair whose triangle has a price is one that the bound owes something to.
        price = np.abs(np.array(solution.row_dual)[len(self._constant) :]) * self.most
        k = int(np.argmax(both * (price + 1e-9)))
        column, side = self._first + k, -self._constant[k]
        for is_raised in (
            (True, False) if z[k] / self.high[column] > margin[k] / self.most[k] else (False, True)
        ):
            if self._bound < np.inf:
                highs.changeColBounds(column, 0, self.high[column] * is_raised)
                highs.changeRowBounds(k, side, side if is_raised else np.inf)
                self._branch(enough, slack)
        highs.changeColBounds(column, 0, self.high[column])
        highs.changeRowBounds(k, side, np.inf)

    def _solved(self) -> float:
        for _ in range(2):
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return -float(self._highs.getObjectiveValue())
            if status == highspy.HighsModelStatus.kInfeasible:
                return -np.inf
            self._highs.clearSolver()
        raise Undecided
