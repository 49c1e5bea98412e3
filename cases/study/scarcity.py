"""Where `--voll` lets load be shed, and a surplus be dumped."""

from typing import NamedTuple

import numpy as np

from cases.arrays import Floats, Ints
from cases.study.loading import Study


class Sheddable(NamedTuple):
    bus: Ints
    most_mw: Floats
    """(period, load): the load that takes the price. Bids look after themselves."""
    q_per_p: Floats


def sheddable_loads(study: Study) -> Sheddable:
    bus = np.flatnonzero((study.fixed_mw > 0).any(axis=0))
    mw = np.maximum(study.fixed_mw[:, bus], 0)
    return Sheddable(bus, mw, np.divide(study.fixed_mvar[:, bus], mw, 0 * mw, where=mw > 0))


def dumping_buses(study: Study) -> Ints:
    """Those with a unit, a DC line's end or a negative load."""
    return np.union1d(study.generators.bus, np.flatnonzero((study.fixed_mw < 0).any(axis=0)))
