"""`runopf`, in place of PYPOWER's."""

import os
from collections.abc import Mapping
from typing import Any

from cases.scripts import run_script


def runopf(
    casedata: Any = None,
    ppopt: Mapping[str, Any] | None = None,
    fname: str | os.PathLike[str] = "",
    solvedcase: str | os.PathLike[str] = "",
) -> dict[str, Any]:
    """Solve the AC OPF of a case, and return PYPOWER's results dict.

    The printout is appended to the file `fname` if one is named, and the solved case is saved as
    `solvedcase`. An option or user constraint that cannot be honoured raises `InputError`.
    """
    from opf.ac.clearing import clear_ac

    return run_script(clear_ac, False, casedata, ppopt, fname, solvedcase)
