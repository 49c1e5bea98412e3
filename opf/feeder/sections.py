"""The feeder as the model sees it: sections, and pools of like devices.

Only *monitored* conductors have their limits in the model. Buses that unmonitored conductors join
are one *section*, since power moves freely among them. Devices that have the same terms and
draw on the same sections in the same shares are one *pool*. Their constraints differ only in
the right-hand side, so a pool's schedule, shared out in proportion to each member's flexible
power in the interval that it leaves, is feasible for each member and costs the same. Neither
step changes the optimum. Devices with a cap are pooled only if each is a scaled copy of the other.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats, Ints
from cases.study.feeder.study import FeederStudy

Draws = tuple[tuple[int, float], ...]
"""(section, kW drawn there per kW of a device)."""


@dataclass(frozen=True, eq=False)
class Pool:
    members: Ints
    flexible_kw: Floats  # by interval
    room_kw: Floats  # by interval: the cap less the baseline
    cost: float
    efficiency: float
    window: tuple[int, int] | None  # intervals back and forward; None where power is shed
    draws: Draws


@dataclass(frozen=True, eq=False)
class Sections:
    """The first three sections are those at the substation, on a, b and c."""

    conductor: Ints  # that supplies each section
    parent: Ints
    baseline_kw: Floats  # (section, interval): drawn within it if no device flexes
    pools: list[Pool]
    storage: dict[int, Draws]  # by device


def sections(study: FeederStudy, monitored: Bools, groups: Ints | None = None) -> Sections:
    """With `groups`, only devices that have the same label there are pooled."""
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
        pools=_pools(study, drawn, groups),
        storage={
            index: _draws(drawn, index) for index in np.flatnonzero(study.is_storage).tolist()
        },
    )


def _draws(drawn: sparse.csc_array, device: int) -> Draws:
    entries = slice(drawn.indptr[device], drawn.indptr[device + 1])
    return tuple(zip(drawn.indices[entries].tolist(), drawn.data[entries].tolist()))


def scaled_shape(study: FeederStudy, device: int) -> bytes:
    """The same for flexible devices whose bounds are in proportion in every interval."""
    flexible_kw = study.flexible_kw[device]
    room_kw = study.feeder.devices[device].max_kw - study.baseline_kw[device]
    return bytes((np.append(flexible_kw, room_kw) / flexible_kw.max()).round(12).tobytes())


def _pools(study: FeederStudy, drawn: sparse.csc_array, groups: Ints | None) -> list[Pool]:
    alike = defaultdict(list)
    flexible_kw = study.flexible_kw
    room_kw = study.feeder.column("max_kw")[:, None] - study.baseline_kw
    for index in np.flatnonzero(flexible_kw.any(axis=1)).tolist():
        device = study.feeder.devices[index]
        shape = scaled_shape(study, index) if device.max_kw < np.inf else None
        window = tuple(study.window[index].tolist()) if device.kind == "transferable" else None
        terms = device.cost, float(study.efficiency[index]), window, _draws(drawn, index)
        alike[terms, shape if groups is None else groups[index]].append(index)
    return [
        Pool(np.array(members), flexible_kw[members].sum(0), room_kw[members].sum(0), *terms)
        for (terms, _), members in alike.items()
    ]


def change_range_kw(study: FeederStudy) -> tuple[Floats, Floats]:
    """(device, interval): bounds on power less baseline, in every schedule."""
    flexible = study.flexible_kw
    intervals = np.arange(flexible.shape[1])
    before = np.pad(np.cumsum(flexible, axis=1), ((0, 0), (1, 0)))
    first = np.maximum(intervals - study.window[:, 1:], 0)
    last = np.minimum(intervals + study.window[:, :1] + 1, len(intervals))
    in_reach = np.take_along_axis(before, last, 1) - np.take_along_axis(before, first, 1)
    arriving = np.maximum(in_reach - flexible, 0) / study.efficiency[:, None]
    return -flexible - study.rating_kw, arriving + study.rating_kw


def flow_range_kw(study: FeederStudy) -> tuple[Floats, Floats]:
    """(conductor, interval): bounds that the flows of every schedule keep within."""
    (least, most), carried = change_range_kw(study), study.feeder.carried
    middle = carried @ (study.baseline_kw + (most + least) / 2)
    spread = abs(carried) @ ((most - least) / 2)
    return middle - spread, middle + spread
