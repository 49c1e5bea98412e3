"""The feeder as the model sees it: sections, and pools of like devices.

Only *monitored* conductors have their limits in the model. Buses that unmonitored conductors join
are one *section*, since power moves freely among them. Devices that have the same terms and
draw on the same sections in the same shares are one *pool*. Their constraints differ only in
the right-hand side, so a pool's schedule, shared out in proportion to each member's flexible
power in the interval that it leaves, is feasible for each member and costs the same. Neither
step changes the optimum.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats, Ints
from cases.study.feeder.study import FeederStudy


@dataclass(frozen=True, eq=False)
class Pool:
    members: Ints
    flexible_kw: Floats  # by interval
    cost: float
    efficiency: float
    window: tuple[int, int] | None  # intervals back and forward; None where power is shed
    draws: tuple[tuple[int, float], ...]  # (section, kW drawn there per kW of the pool)


@dataclass(frozen=True, eq=False)
class Sections:
    """The first three sections are those at the substation, on a, b and c."""

    conductor: Ints  # that supplies each section
    parent: Ints
    baseline_kw: Floats  # (section, interval): drawn within it if no device flexes
    pools: list[Pool]


def sections(study: FeederStudy, monitored: Bools) -> Sections:
    network = study.feeder.network
    heads = monitored | (network.parent < 0)
    section = np.cumsum(heads) - 1
    for conductor in np.flatnonzero(~heads):
        section[conductor] = section[network.parent[conductor]]
    count = len(section)
    within = sparse.csr_array((np.ones(count), (section, np.arange(count))))
    drawn = (within @ study.feeder.drawn).tocsc()
    drawn.sort_indices()
    above = network.parent[heads]
    return Sections(
        conductor=np.flatnonzero(heads),
        parent=np.where(above < 0, -1, section[above]),
        baseline_kw=drawn @ study.baseline_kw,
        pools=_pools(study, drawn),
    )


def _pools(study: FeederStudy, drawn: sparse.csc_array) -> list[Pool]:
    alike = defaultdict(list)
    for index in np.flatnonzero(study.flexible_kw.any(axis=1)):
        device = study.feeder.devices[index]
        entries = slice(drawn.indptr[index], drawn.indptr[index + 1])
        draws = tuple(zip(drawn.indices[entries].tolist(), drawn.data[entries].tolist()))
        window = tuple(study.window[index].tolist()) if device.kind == "transferable" else None
        alike[device.cost, float(study.efficiency[index]), window, draws].append(index)
    return [
        Pool(np.array(members), study.flexible_kw[members].sum(axis=0), *terms)
        for terms, members in alike.items()
    ]


def flow_range_kw(study: FeederStudy) -> tuple[Floats, Floats]:
    """(conductor, interval): bounds that the flows of every schedule keep within."""
    flexible = study.flexible_kw
    intervals = np.arange(flexible.shape[1])
    before = np.pad(np.cumsum(flexible, axis=1), ((0, 0), (1, 0)))
    first = np.maximum(intervals - study.window[:, 1:], 0)
    last = np.minimum(intervals + study.window[:, :1] + 1, len(intervals))
    in_reach = np.take_along_axis(before, last, 1) - np.take_along_axis(before, first, 1)
    arriving = np.maximum(in_reach - flexible, 0) / study.efficiency[:, None]
    carried = study.feeder.carried
    middle = carried @ (study.baseline_kw + (arriving - flexible) / 2)
    spread = abs(carried) @ ((arriving + flexible) / 2)
    return middle - spread, middle + spread
