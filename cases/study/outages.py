"""The outages that a market must withstand, and the limits after them that a model holds."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cases.arrays import Bools, Floats, Ints
from cases.study.generators import Generators

LIMIT = "emergency rating"
"""What a diagnosis calls a limit after an outage."""
_ENDLESS_MW = 1e6
_AFTER = " after outage "


@dataclass(frozen=True)
class Outages:
    names: np.ndarray
    branches: csr_array
    """(outage, branch in service): what goes out, as in `units`."""
    units: csr_array
    opened: csr_array
    """`branches`, less one to each empty part that they cut off. Left closed it carries nothing,
    and the network stays in one piece."""
    limit_mw: Floats
    """By branch: RATE_C, or else RATE_B, or else RATE_A. Infinite where there is none."""
    left_out: tuple[str, ...] = ()
    """The names of those that no dispatch could answer, such as one that splits an island."""
    elastic_price: float | None = None
    """What a diagnosis charges for a MW above a limit after an outage."""

    def __len__(self) -> int:
        return len(self.names)

    def of(self, outage: int | np.integer) -> tuple[Ints, Ints, Ints]:
        """Its `branches`, `opened` and `units`."""
        branches, opened, units = (
            each.indices[each.indptr[outage] : each.indptr[outage + 1]]
            for each in (self.branches, self.opened, self.units)
        )
        return branches, opened, units


@dataclass(frozen=True)
class Pairs:
    """Monitored pairs of branch and outage, each in one direction:

    sign·(by_branch·flow + Σ unit_shifts·what each unit picks up) ≤ the branch's limit_mw
    """

    outage: Ints
    branch: Ints
    sign: Floats
    by_branch: csr_array
    """(pair, branch): 1 for its own branch, and the LODF of each that goes out."""
    unit_pair: Ints
    """With `unit`, the pair and the lost unit of each term on an output."""
    unit: Ints
    picks_up: Bools
    """(term, generator): the rest of the lost unit's island."""
    unit_shifts: Floats
    """(term, generator): what the flow gains for each MW that this unit takes over."""

    def __len__(self) -> int:
        return len(self.outage)


def pick_up_mw(generators: Generators) -> Floats:
    """(period, generator): the PMAX in proportion to which each makes up for a lost unit."""
    return np.clip(generators.rating_mw, 0, _ENDLESS_MW) * ~generators.is_terminal


def pair_names(branch_numbers: np.ndarray, outage_names: np.ndarray) -> np.ndarray:
    """Each reads on from the word "branch"."""
    names = [f"{branch}{_AFTER}{name}" for branch, name in zip(branch_numbers, outage_names)]
    return np.array(names, dtype=object)


def named_pair(name: str) -> tuple[int, str]:
    """The branch's number and the outage's name, from one of `pair_names`."""
    branch, _, outage = name.partition(_AFTER)
    return int(branch), outage
