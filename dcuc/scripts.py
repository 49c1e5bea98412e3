"""`rundcopf`, in place of PYPOWER's."""

import os
from collections.abc import Mapping
from typing import Any

from cases.scripts import run_script


def rundcopf(
    casedata: Any = None,
    ppopt: Mapping[str, Any] | None = None,
    fname: str | os.PathLike[str] = "",
    solvedcase: str | os.PathLike[str] = "",
) -> dict[str, Any]:
    """Solve the DC OPF of a case, and return PYPOWER's results dict.

    The printout is appended to the file `fname` if one is named, and the solved case is saved as
    `solvedcase`. An option or user constraint that cannot be honoured raises `InputError`.
    """
    from dcuc.market import clear_dc

    return run_script(clear_dc, True, casedata, ppopt, fname, solvedcase)
