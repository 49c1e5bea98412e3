"""The pairs that a model holds. They grow until a solution breaks none of the rest."""

from dataclasses import replace

import numpy as np

from cases.arrays import Bools, Floats, Ints
from cases.study import Study
from dcuc.security.factors import Lodf
from dcuc.security.screening import Screen
from opf.model.tolerances import AT_LIMIT_MW, NEAR_LIMIT_MW

# Pairs loaded above this share come along with a broken one: a lazy row costs less than a round.
_NEAR = 0.8
_FEW = 5  # a branch's worst few outages mostly see to the rest
_ALL_ROWS = 300_000


class Monitor:
    """New pairs always come last, so that an earlier model holds the first so many."""

    def __init__(self, study: Study) -> None:
        self.lodf = Lodf(study)
        self.screen, self._keys = Screen(self.lodf), np.zeros(0, dtype=np.int64)
        """A key counts the outages, then the branches, then the two directions."""
        self.is_complete = False

    def __len__(self) -> int:
        return len(self._keys)

    def applied(self, study: Study) -> Study:
        return replace(
            study, monitored=self.lodf.pairs(*self._parts(self._keys)) if len(self) else None
        )

    def is_secure(self, study: Study, flow_mw: Floats, p_mw: Floats) -> bool:
        """Whether a solution of `study` stays short of every limit that it left out. If not, the
        worst of them are monitored from now on. One that is only met can still bear on a price."""
        held = len(study.monitored or ())
        return not self._add(flow_mw, p_mw, _NEAR, held, always=False)

    def accepts(self, study: Study, on: Bools) -> bool:
        """Take up a schedule of `study`. False if an outage that it left out takes the last
        running unit of an island. With any pair of that outage comes the rule against this."""
        self.lodf.pick_up_by(on)
        held = study.monitored.outage if study.monitored else self._keys[:0]
        rated, keys = np.flatnonzero(np.isfinite(self.screen.limit_mw)), []
        for outage in np.setdiff1d(np.flatnonzero(self.lodf.stranded().any(axis=0)), held):
            stays = np.setdiff1d(rated, self.lodf.outages.of(outage)[0])
            keys += list(2 * (self.lodf.count * outage + stays[:1]))
        self._keys = np.append(self._keys, np.setdiff1d(np.array(keys, np.int64), self._keys))
        return not keys

    def add_near(self, flow_mw: Floats, p_mw: Floats, share: float) -> None:
        """Each branch's worst few, among those that are loaded above this share."""
        self._add(flow_mw, p_mw, share, len(self), always=True)

    def add_all(self) -> bool:
        """Every pair in which the outage moves the branch, if they are few enough."""
        lodf, outages = self.lodf, self.lodf.outages
        with_units = self._loses_unit(np.arange(len(outages))).sum()
        size = len(outages) + with_units * len(lodf.study.generators)  # their rows are full
        if 2 * size * lodf.count * lodf.study.periods <= _ALL_ROWS:
            stays = (outages.branches.toarray() == 0) & np.isfinite(outages.limit_mw)
            keys = np.flatnonzero(np.repeat(stays.ravel(), 2))
            pairs = lodf.pairs(*self._parts(keys))
            matters = np.diff(pairs.by_branch.indptr) > 1
            matters[pairs.unit_pair[pairs.unit_shifts.any(axis=1)]] = True
            # Of those that repeat the flow before, one stands for all if its rating is the lower.
            is_lower = outages.limit_mw < lodf.study.network.branches.limit_mva
            repeats = np.flatnonzero(~matters & is_lower[pairs.branch])
            matters[repeats[np.unique(keys[repeats] % (2 * lodf.count), True)[1]]] = True
            self._keys = np.append(self._keys, np.setdiff1d(keys[matters], self._keys))
            self.is_complete = True
        return self.is_complete

    def _add(self, flow_mw: Floats, p_mw: Floats, share: float, held: int, always: bool) -> bool:
        """Whether any pair but the first `held` is at its limit."""
        found, study, sides = (
            self.screen.above(share, flow_mw, p_mw),
            self.lodf.study,
            2 * self.lodf.count,
        )
        side = 2 * found.branch + (found.sign < 0)
        key, is_met = sides * found.outage + side, found.excess_mw >= -AT_LIMIT_MW
        is_left_out = ~np.isin(key, self._keys[:held])
        if not (is_wanted := bool((is_met & is_left_out).any())) and not always:
            return False
        # Where overloads are being paid for, no pair sees to another.
        is_paying = np.bincount(side, ~is_left_out & (found.excess_mw > NEAR_LIMIT_MW), sides) > 0
        if study.settings.overload_price:
            before_mw = np.column_stack([flow_mw.max(axis=0), -flow_mw.min(axis=0)])
            is_paying |= (before_mw > self.screen.limit_mw[:, None] + NEAR_LIMIT_MW).ravel()
        # The rows of a lost unit are built in full for every hour, so they wait until they are met.
        is_due = is_met | always | ~self._loses_unit(found.outage)
        new = np.flatnonzero(~np.isin(key, self._keys) & is_due)
        new = new[np.lexsort((-found.excess_mw[new], side[new]))]
        rank, own = np.arange(len(new)) - np.searchsorted(side[new], side[new]), side[new]
        more = np.where(is_paying, len(new), np.bincount(self._keys % sides, minlength=sides))
        self._keys = np.append(self._keys, key[new[rank < _FEW + is_met[new] * more[own]]])
        return is_wanted

    def _loses_unit(self, outage: Ints) -> np.ndarray:
        return np.diff(self.lodf.outages.units.indptr)[outage] > 0

    def _parts(self, keys: Ints) -> tuple[Ints, Ints, Floats]:
        outage, branch = np.divmod(keys // 2, max(self.lodf.count, 1))
        return outage, branch, 1.0 - 2 * (keys % 2)
