"""The two forms in which a linear element is restated for `check`, without the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cases.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Supplies:
    """An element's own variables, one at each `bus`, counted from 0: low_mw ≤ p_mw ≤ high_mw.

    The numbers broadcast to (period, supply). Each unit costs `price` an hour, and the total is
    that `part` of the objective.
    """

    item: str
    bus: Ints
    p_mw: Floats
    low_mw: Any
    high_mw: Any
    price: Any = 0.0
    part: str | None = None
    feeds_mw: Any = 1.0
    """What each unit feeds into its bus: -1 for a demand, and 0 for what is not power."""
    feeds_mvar: Any = 0.0
    is_load: bool = False
    """Whether the bus's `load_mw` and `load_mvar` are already net of it."""
    earns: Any = 0.0
    """What each unit saves on a limit that the network's own check prices."""
    names: Any = None
    """What a message calls each, if not by its bus."""


class Weighted(NamedTuple):
    """(limit, supply) `weights` on some supplies, `lag` periods before the limit's own.

    Before the horizon they count as 0 or, if it `wraps`, as they are at its end.
    """

    supplies: Supplies
    weights: Any
    lag: int = 0
    wraps: bool = False


@dataclass(frozen=True)
class LinearLimits:
    """low ≤ by_generator·P + by_branch·flow + Σ by_supply ≤ high, in each period or,
    `per_horizon`, in MWh. An equality has low = high, and its price split by sign.

    The weights are (limit, item) matrices, or None. The rest broadcast to (period, limit).
    """

    item: str
    names: Any
    by_generator: Any = None
    by_branch: Any = None
    low: Any = -np.inf
    high: Any = np.inf
    per_horizon: Any = False
    mu_min: Any = 0.0
    mu_max: Any = 0.0
    value: Any = None
    """The sum as the result reports it, if it does."""
    by_supply: Sequence[Weighted] = ()
