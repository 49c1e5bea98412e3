"""Find every pair of branch and outage that is loaded above some share, without a dense LODF.

One pass keeps the factors by which an outage could move a branch by a twentieth of its rating.
The rest matter only to a branch that is nearly full already, and its whole row is computed anew.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cases.arrays import Floats, Ints
from cases.clock import seconds_left
from dcuc.security.factors import Lodf
from opf.model.tolerances import AT_LIMIT_MW

_SMALL = 0.05
_SLIGHT = 0.01  # of the rating: an outage that adds less is listed only at the limit
_BLOCK = 2_000_000


class Loaded(NamedTuple):
    """Each pair in its worst hour."""

    outage: Ints
    branch: Ints
    sign: Floats
    hour: Ints
    excess_mw: Floats


class Screen:
    def __init__(self, lodf: Lodf) -> None:
        self.lodf, self.limit_mw = lodf, lodf.outages.limit_mw
        self._large: tuple[Ints, Ints, Floats] | None = None
        """The branch, the single outage and the LODF."""
        self._size_mw = np.zeros(0)

    def above(self, share: float, flow_mw: Floats, p_mw: Floats) -> Loaded:
        """At (period, branch) flows and (period, generator) outputs. A pair that only repeats the
        branch's flow before the outage is listed if it is broken."""
        lodf, peak_mw = self.lodf, np.abs(flow_mw).max(axis=0)
        found = [Loaded(*np.zeros((5, 0), dtype=np.int64))]
        step, room_mw = max(_BLOCK // len(flow_mw), 1), share * self.limit_mw - peak_mw
        for branch, single, factor in self._candidates(peak_mw, room_mw):
            for own in (slice(k, k + step) for k in range(0, len(branch), step)):
                before = flow_mw[:, branch[own]]
                after = before + factor[own] * flow_mw[:, lodf.lost[single[own]]]
                found += self._loaded(share, lodf.single[single[own]], branch[own], before, after)
        for outage in lodf.others[~lodf.is_stub[lodf.others]]:
            seconds_left()
            near, after = lodf.after(outage, flow_mw, p_mw, room_mw)
            found += self._loaded(share, 0 * near + outage, near, flow_mw[:, near], after)
        over = np.flatnonzero(peak_mw > self.limit_mw + AT_LIMIT_MW)
        for outage in np.flatnonzero(lodf.is_stub) if len(over) else ():
            near = np.setdiff1d(over, lodf.outages.of(outage)[0])
            found += self._loaded(share, 0 * near + outage, near, *[flow_mw[:, near]] * 2)
        return Loaded(*map(np.concatenate, zip(*found)))

    def nearest(self, flow_mw: Floats, p_mw: Floats, count: int) -> Loaded:
        """So many outages that load a branch most, each with that branch in its worst hour."""
        for share in (0.9, 0.6, 1e-9):
            found = self.above(share, flow_mw, p_mw)
            order = np.argsort(-found.excess_mw / self.limit_mw[found.branch], kind="stable")
            firsts = order[np.sort(np.unique(found.outage[order], return_index=True)[1])]
            if len(firsts) >= count or len(self.lodf.outages) * self.lodf.count > _BLOCK:
                break
        return Loaded(*(column[firsts[:count]] for column in found))

    def _candidates(self, peak_mw: Floats, room_mw: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """The single outages that could use up a branch's room."""
        lodf, lost_mw = self.lodf, peak_mw[self.lodf.lost]
        if not len(lost_mw):
            return
        branch, single, factor = self._large = self._large or self._large_factors(peak_mw)
        unseen_mw = _SMALL * (lost_mw / self._size_mw).max() * np.minimum(self.limit_mw, 1e300)
        is_full = room_mw < unseen_mw
        kept = ~is_full[branch] & (np.abs(factor) * lost_mw[single] > room_mw[branch])
        yield branch[kept], single[kept], factor[kept]
        for lines in lodf.blocks(np.flatnonzero(is_full)):
            rows = lodf.rows(lines)
            reach_mw, to_limit = np.abs(rows) * lost_mw, (self.limit_mw - peak_mw)[lines]
            least_mw = np.minimum(to_limit - AT_LIMIT_MW, _SLIGHT * self.limit_mw[lines])
            matters = reach_mw > np.maximum(room_mw[lines], least_mw)[:, None]
            line, single = np.nonzero(matters & (lines[:, None] != lodf.lost))
            yield lines[line], single, rows[line, single]

    def _large_factors(self, peak_mw: Floats) -> tuple[Ints, Ints, Floats]:
        lodf, found = self.lodf, []
        likely_mw = np.minimum(self.limit_mw, peak_mw.max() + 1)
        self._size_mw = np.maximum(likely_mw, peak_mw)[lodf.lost]
        for singles in lodf.blocks(np.arange(len(lodf.lost))):
            factors = lodf.columns(singles)
            reach_mw = np.abs(factors)
            reach_mw *= self._size_mw[singles]
            branch, k = np.nonzero(reach_mw > _SMALL * self.limit_mw[:, None])
            found.append((branch, singles[k], factors[branch, k]))
        branch, single, factor = map(np.concatenate, zip(*found))
        return branch, single, factor

    def _loaded(
        self, share: float, outage: Ints, branch: Ints, before: Floats, after: Floats
    ) -> Iterator[Loaded]:
        limit_mw, every = self.limit_mw[branch], np.arange(len(branch))
        for sign, hour in ((1.0, after.argmax(axis=0)), (-1.0, after.argmin(axis=0))):
            worst_mw = after[hour, every]
            excess_mw, moved_mw = sign * worst_mw - limit_mw, np.abs(worst_mw - before[hour, every])
            kept = (excess_mw > (share - 1) * limit_mw) & (moved_mw > _SLIGHT * limit_mw)
            kept |= excess_mw > np.where(moved_mw > AT_LIMIT_MW, -AT_LIMIT_MW, AT_LIMIT_MW)
            signs = np.full(kept.sum(), sign)
            yield Loaded(outage[kept], branch[kept], signs, hour[kept], excess_mw[kept])
