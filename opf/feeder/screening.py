"""Which line limits belong in the model."""

from collections import defaultdict

import numpy as np

from cases.arrays import Bools
from cases.study.feeder.study import FeederStudy
from opf.feeder.schedule import DeviceSchedule
from opf.feeder.sections import flow_range_kw

HEAVY_LOADING = 0.9
LAZY_ROUNDS = 3


def limits_that_can_bind(study: FeederStudy) -> Bools:
    """Conductors whose limits, once kept, keep all the others.

    A limit that no schedule can reach is left out. So is one that is never the tightest of
    those with the same flexible devices beyond them, since their flows differ by constants.
    """
    limit_kw = study.feeder.network.limit_kw[:, None]
    least, most = flow_range_kw(study)
    excess_kw = np.hstack([most - limit_kw, -limit_kw - least])
    reachable = np.flatnonzero((excess_kw > 0).any(axis=1))
    beyond = study.feeder.carried[reachable][:, study.flexes]
    beyond.sort_indices()
    groups = defaultdict(list)
    for conductor, first, end in zip(reachable, beyond.indptr, beyond.indptr[1:]):
        groups[beyond.indices[first:end].tobytes(), beyond.data[first:end].tobytes()].append(
            conductor
        )
    can_bind = np.zeros(len(limit_kw), dtype=bool)
    for alike in map(np.array, groups.values()):
        excess = excess_kw[alike]
        can_bind[alike[excess.argmax(axis=0)[excess.max(axis=0) > 0]]] = True
    return can_bind


def widened(monitored: Bools, schedule: DeviceSchedule, overloaded: Bools, rounds: int) -> Bools:
    """The conductors to monitor next, given that `schedule` overloads some that were not monitored.

    Equally cheap schedules differ in where moved load piles up, so each round could find a few
    more overloads at the price of a whole solve. Heavily loaded conductors are therefore added
    with the overloaded ones, and after a few rounds, all that can bind.
    """
    study = schedule.study
    flows_kw = np.hstack([schedule.flow_kw, study.feeder.carried @ study.baseline_kw])
    heavy = np.abs(flows_kw).max(axis=1) > HEAVY_LOADING * study.feeder.network.limit_kw
    wider = monitored | (limits_that_can_bind(study) & (heavy | (rounds >= LAZY_ROUNDS)))
    return monitored | overloaded if np.array_equal(wider, monitored) else wider
