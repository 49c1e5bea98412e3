"""Which devices may still be pooled under voltage rows.

Each device has its own sensitivities, so an exact model pools none. But a transferable load has a
variable for every move that it could make, and hundreds of them make each solve take minutes. Past
a budget, those with the same terms and nearly the same sensitivities therefore act in proportion.
The rows stay exact for such a schedule; only a cheaper one may be missed.
"""

from collections import defaultdict

import numpy as np

from cases.arrays import Floats, Ints
from cases.study.feeder.study import FeederStudy
from opf.feeder.sections import scaled_shape
from opf.feeder.voltage_rows import VoltageRow

MOST_MOVES = 40_000


def groups(study: FeederStudy, rows: list[VoltageRow], most_moves: float) -> Ints:
    """A label for each device. The group that differs most within is split, while that fits."""
    labels = np.arange(len(study.feeder.devices))
    moves = np.count_nonzero(study.flexible_kw, axis=1) * study.window.sum(axis=1)
    if study.real_time or moves.sum() <= most_moves:
        return labels
    alike = defaultdict(list)
    for index in np.flatnonzero(moves).tolist():
        device = study.feeder.devices[index]
        terms = device.cost, device.efficiency, *study.window[index], device.phases
        alike[terms, scaled_shape(study, index)].append(index)
    weights = np.array([row.weights for row in rows]).reshape(len(rows), len(labels)).T
    size_kw = study.flexible_kw.max(axis=1)
    found = [_best_split(np.array(members), weights, size_kw) for members in alike.values()]
    while True:
        found.sort(key=lambda split: split[0])
        gain, members, side = found[-1]
        if not gain or sum(moves[one[1][0]] for one in found) + moves[members[0]] > most_moves:
            break
        found[-1:] = [_best_split(members[half], weights, size_kw) for half in (side, ~side)]
    for _, members, _ in found:
        labels[members] = members[0]
    return labels


def _best_split(members: Ints, weights: Floats, size_kw: Floats) -> tuple[float, Ints, np.ndarray]:
    """The variance that a cut across their principal axis removes, and who is on one side."""
    own, size = weights[members], size_kw[members]
    if len(members) < 2 or not own.size:
        return 0.0, members, np.ones(len(members), dtype=bool)
    own = own - size @ own / size.sum()
    along = own @ np.linalg.svd(own * np.sqrt(size)[:, None], full_matrices=False)[2][0]
    order = np.argsort(along, kind="stable")
    before, moment = np.cumsum(size[order])[:-1], np.cumsum((size * along)[order])[:-1]
    gains = moment**2 * (1 / before + 1 / (size.sum() - before))
    return float(gains.max()), members, np.argsort(order) <= gains.argmax()
