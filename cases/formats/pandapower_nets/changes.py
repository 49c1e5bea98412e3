"""Whether a net still states the problem that was cleared."""

import numpy as np
from pypower import idx_bus as BUS
from pypower import idx_gen as GEN
from pypower.idx_dcline import c as DCLINE

from cases.arrays import Floats
from cases.formats.case import Case

# A net saved as JSON keeps 15 decimal places.
_RELATIVE, _ABSOLUTE = 1e-9, 1e-12


def first_change(before: Case, now: Case) -> str | None:
    """What differs between two conversions of a net. Names and starting values may differ."""
    if before.base_mva != now.base_mva:
        return "sn_mva differs"
    old, new = _stated(before), _stated(now)
    if not old["stores"].size:  # an earlier release did not keep their energies
        del new["stores"]
    for part in new:
        if old[part].shape != new[part].shape or _names(before, part) != _names(now, part):
            return f"its {part} are not the same"
        same = np.isclose(old[part], new[part], _RELATIVE, _ABSOLUTE).all(axis=1)
        if not same.all():
            names = _names(now, part)
            return f"see {names[int(np.argmin(same)) % len(names)]}"
    return None


def _stated(case: Case) -> dict[str, Floats]:
    bus = case.bus.copy()
    bus[:, BUS.VM] = 0
    bus[bus[:, BUS.BUS_TYPE] != BUS.REF, BUS.VA] = 0
    bus[bus[:, BUS.BUS_TYPE] == BUS.NONE, BUS.PD :] = 0
    extra = np.reshape(case.extras.get("branch_extra", []), (-1, 5))
    return {
        "branches": np.hstack([case.branch, extra]) if len(extra) == len(case.branch) else extra,
        "generators": np.delete(case.gen, [GEN.PG, GEN.QG, GEN.VG, GEN.MBASE], axis=1),
        "stores": np.nan_to_num(np.reshape(case.extras.get("gen_storage", []), (-1, 3)), nan=-1),
        "buses": bus,
        "DC lines": np.delete(case.dcline, DCLINE["PF"], axis=1),
        "costs": np.zeros((0, 0)) if case.gencost is None else case.gencost,
        "DC lines' costs": np.zeros((0, 0)) if case.dclinecost is None else case.dclinecost,
    }


def _names(case: Case, part: str) -> list[str]:
    """Each row of that part, in the net's words."""
    if part == "buses":
        return [f"bus {number:.0f} and what is on it" for number in case.bus[:, BUS.BUS_I]]
    if part.startswith("DC"):
        return [f"the dcline from bus {a:.0f} to {b:.0f}" for a, b in case.dcline[:, :2]]
    matrix = "branch" if part == "branches" else "gen"
    count = len(getattr(case, matrix))
    element, index = (case.labels(f"{matrix}_{field}", count) for field in ("element", "index"))
    if element is None or index is None:
        return []
    prefix = "the cost of " if part == "costs" else ""
    return [f"{prefix}{name} {number:.0f}" for name, number in zip(element, index)]
