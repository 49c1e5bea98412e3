"""The tolerances that the linear models share. The AC solver's are in `solving/certificate.py`."""

import numpy as np

from cases.arrays import Floats

AT_LIMIT_MW = 1e-6
"""A limit with less slack is met. Simplex and polished solutions are a hundred times closer."""

NEAR_LIMIT_MW = 1e-3
"""A limit with less slack may carry a price: an interior point stops this far short of it."""

BROKEN_MW = 1e-7
"""A limit that is left out and exceeded by more is added. Ten times the LP solver's tolerance."""

FAULT_MW = 1e-5
"""A diagnosis names a limit that has to give by more. Less is the solver's remainder."""

TRACE_PU = 5e-6
"""A store that charges and discharges by less at once does only the greater. Half of what `check`
allows its energy to be off by."""

ZERO_PRICE = 1e-7
"""A smaller multiplier or reduced cost, in money per MWh, is rounding."""

ZERO_FACTOR = 1e-9
"""A smaller pivot or singular value among shift factors counts as zero."""

GLOBAL_GAP = 1e-4
"""An AC optimum within this share of a relaxation's bound is called global."""

ENDLESS_MW = 1e6
"""Stands for a missing limit, where a method needs every variable bounded."""


def without_trace(mw: Floats) -> Floats:
    """Zero where an interior point has left only its distance from a bound of zero."""
    return np.where(mw < AT_LIMIT_MW, 0.0, mw)
