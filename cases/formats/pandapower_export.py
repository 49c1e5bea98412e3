"""What pandapower's `to_mpc` and `to_ppc` add to a MATPOWER case."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cases.errors import InputError

# In the order of the columns of `branch_extra`.
_BRANCH_FIELDS = ("branch_r_asym", "branch_x_asym", "branch_g", "branch_g_asym", "branch_b_asym")
_DEVICES = ("bus_dc", "branch_dc", "source_dc", "svc", "ssc", "tcsc", "vsc")


def with_exported_fields(mpc: Mapping[str, Any], source: str) -> Mapping[str, Any]:
    """The case with any iron losses and asymmetries as `branch_extra`."""
    if set(mpc) == {"mpc"} and isinstance(mpc["mpc"], Mapping):  # as `to_mpc` returns it
        mpc = mpc["mpc"]
    case = dict(mpc)
    if "internal" in mpc and any(name in mpc for name in _DEVICES):
        _require_no_devices(mpc, source)
        case = {name: value for name, value in mpc.items() if name not in (*_DEVICES, "internal")}
        if "flow_limit" not in mpc:
            note = (
                "In this export from pandapower, RATE_A limits MVA, as in MATPOWER. runopp limits "
                "the current: for that, give the net itself."
            )
            case["conversion_notes"] = [*np.ravel(mpc.get("conversion_notes", [])), note]
    given = [name for name in _BRANCH_FIELDS if name in mpc]
    if given and "branch_extra" in mpc:
        raise InputError(f"{source}: give either branch_extra or {given[0]}, not both")
    if given and "branch" in mpc:
        count = len(np.array(mpc["branch"], dtype=object, ndmin=2))
        columns = [_column(case.pop(n, np.zeros(count)), n, count, source) for n in _BRANCH_FIELDS]
        case["branch_extra"] = np.column_stack(columns)
    return case


def _require_no_devices(mpc: Mapping[str, Any], source: str) -> None:
    for name in _DEVICES[1:]:
        if np.size(mpc.get(name, ())):
            raise InputError(f'{source}: "{name}" has elements, which no model here covers')
    if np.shape(mpc.get("dcline", ()))[1:] == (2,):
        raise InputError(
            f"{source}: pandapower's export keeps only the losses of its DC lines; give the net "
            "itself, or its JSON file"
        )


def _column(value: Any, name: str, count: int, source: str) -> np.ndarray:
    try:
        column = np.real(np.asarray(value, dtype=complex)).reshape(count)
        if np.isfinite(column).all():
            return column
    except (TypeError, ValueError):
        pass
    raise InputError(f"{source}: {name} needs one number for each of the {count} branches")
