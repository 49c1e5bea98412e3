"""A MATPOWER case in its own numbering, checked for shape and for references between tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from pypower.idx_brch import ANGMAX, ANGMIN, F_BUS, RATE_A, RATE_B, RATE_C, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PD, VMAX, VMIN
from pypower.idx_dcline import c as DCLINE
from pypower.idx_gen import GEN_BUS, MBASE, PMAX, PMIN, QMAX, QMIN, RAMP_AGC

from cases.arrays import Bools, Floats, Ints
from cases.errors import InputError, listing
from cases.formats.matlab import can_be_saved
from cases.formats.pandapower_export import with_exported_fields

_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN "
    "QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 "
    "LOSS1",
}
# matrix: (columns it must have, columns that are input, columns that may be infinite)
_SHAPES = {
    "bus": (13, 13, [VMAX, VMIN]),
    "gen": (10, 21, [QMAX, QMIN, MBASE, PMAX, PMIN, *range(RAMP_AGC, 21)]),
    "branch": (11, 13, [RATE_A, RATE_B, RATE_C, ANGMIN, ANGMAX]),
    "dcline": (17, 17, list(range(DCLINE["PMIN"], DCLINE["LOSS0"]))),
}
_USER_TERMS: tuple[str, ...] = ("A", "l", "u", "N", "H", "Cw", "fparm", "z0", "zl", "zu", "userfcn")
_USER_TERMS += ("user_constraints",)
_MATRICES = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")
_MODEL_FIELDS = ("flow_limit", "branch_extra", "fused_buses")
_SOLUTION: tuple[str, ...] = (
    "f",
    "et",
    "success",
    "iterations",
    "order",
    "om",
    "x",
    "mu",
    "var",
    "lin",
    "nln",
)
_SOLUTION += ("nle", "nli", "qdc", "nlc", "raw", "cost", "g", "dg", "status", "message")


@dataclass(frozen=True)
class Case:
    """The case's matrices, cut or padded to their input columns. They are never changed."""

    source: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats | None
    dcline: Floats
    dclinecost: Floats | None
    extras: Mapping[str, Any]
    """Every other field, such as `bus_name`."""

    def as_mpc(self) -> dict[str, Any]:
        """A PYPOWER dict with copies of the matrices."""
        mpc: dict[str, Any] = {"version": "2", "baseMVA": self.base_mva}
        for name in _MATRICES[2:]:
            matrix = getattr(self, name)
            if matrix is not None and (len(matrix) or name != "dcline"):
                mpc[name] = matrix.copy()
        return mpc | dict(self.extras)

    @property
    def isolated_load_mw(self) -> float:
        """The load on buses of type 4, which no model serves."""
        return float(self.bus[self.bus[:, BUS_TYPE] == NONE, PD].clip(0).sum())

    def bus_rows(self, numbers: Floats | Ints) -> Ints:
        """The rows of the buses with these numbers, and -1 where there is no such bus."""
        order = np.argsort(self.bus[:, BUS_I])
        found = np.searchsorted(self.bus[:, BUS_I], numbers, sorter=order)
        rows = order[np.minimum(found, len(order) - 1)]
        return np.where(self.bus[rows, BUS_I] == numbers, rows, -1)

    def fused_rows(self) -> Ints:
        """(row, row): each bus of a pandapower net that a closed switch joins to another."""
        pairs = _numbers(self.extras.get("fused_buses", []), "fused_buses", self.source)
        if pairs.size and (pairs.shape[1] != 2 or (self.bus_rows(pairs) < 0).any()):
            raise InputError(f"{self.source}: fused_buses must hold pairs of bus numbers")
        return self.bus_rows(pairs.reshape(-1, 2))

    def labels(self, field: str, count: int) -> np.ndarray | None:
        """A field such as `bus_name`, if it has one entry for each of `count` rows."""
        try:
            values = np.array(self.extras.get(field, []), dtype=object).ravel()
        except ValueError:  # matrices of several shapes
            return None
        if field.endswith("_index") and not all(isinstance(value, Real) for value in values):
            return None
        if any(isinstance(value, list | tuple | np.ndarray) and len(value) for value in values):
            return None
        return values if len(values) == count > 0 else None

    def require(self, matrix: str, ok: Bools, cause: str, rows: Ints | None = None) -> None:
        """Refuse the first row of `matrix` that is not `ok`; `rows` says which rows were tested."""
        if not ok.all():
            first = int(np.argmin(ok))
            raise self.error(matrix, first if rows is None else int(rows[first]), cause)

    def error(self, matrix: str, row: int, cause: str) -> InputError:
        place = f"{matrix} row {row + 1}"
        if matrix == "bus":
            place += f" (bus {self.bus[row, BUS_I]:.15g})"
        elif matrix in ("branch", "dcline"):
            ends = getattr(self, matrix)[row]
            place += f" (bus {ends[F_BUS]:.15g} to {ends[T_BUS]:.15g})"
        return InputError(f"{self.source}, {place}: {cause}")


def case_from_mpc(mpc: Mapping[str, Any], source: str) -> Case:
    """Check a PYPOWER dict and copy it into a `Case`."""
    mpc = with_exported_fields(mpc, source)
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in mpc:
            raise InputError(f'{source}: the case has no "{name}"')
    for name in _USER_TERMS:
        if name in mpc and _holds_something(mpc[name]) and not _only_dc_lines(mpc[name]):
            raise InputError(f'{source}: user constraints and costs ("{name}") are not supported')
    base = _numbers(mpc["baseMVA"], "baseMVA", source)
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{source}: baseMVA must be one positive number")
    if str(mpc.get("version", "2")) == "1":
        mpc = _from_version_1(mpc, source)
    case = Case(
        source=source,
        base_mva=base.item(),
        bus=_matrix(mpc, "bus", source),
        gen=_matrix(mpc, "gen", source),
        branch=_matrix(mpc, "branch", source),
        gencost=_costs(mpc, "gencost", source),
        dcline=_matrix(mpc, "dcline", source),
        dclinecost=_costs(mpc, "dclinecost", source),
        extras=_extras(mpc),
    )
    _check_references(case)
    return case


def unsaved_fields(mpc: Mapping[str, Any]) -> dict[Any, Any]:
    """The fields that no model reads and no case file can hold, such as a complex Ybus."""
    known = _MATRICES + _SOLUTION + _USER_TERMS + _MODEL_FIELDS
    return {k: v for k, v in mpc.items() if k not in known and not can_be_saved(k, v)}


def _extras(mpc: Mapping[str, Any]) -> dict[str, Any]:
    """What cannot be stored goes now, so that it cannot fail a run after the solve."""
    unsaved = list(unsaved_fields(mpc))
    apart = (*_MATRICES, *_SOLUTION, *_USER_TERMS, *unsaved)
    extras = {name: value for name, value in mpc.items() if name not in apart}
    if unsaved:
        note = f"Fields of the case that no model uses, and no result keeps: {listing(unsaved)}."
        extras["conversion_notes"] = [*np.ravel(extras.get("conversion_notes", [])), note]
    return extras


def _holds_something(value: Any) -> bool:
    if hasattr(value, "shape"):
        return 0 not in value.shape
    return bool(value)


def _only_dc_lines(userfcn: Any) -> bool:
    """Whether these callbacks are just PYPOWER's `toggle_dcline`, which is always on here."""
    stages = userfcn.values() if isinstance(userfcn, Mapping) else [None]
    return all(
        isinstance(stage, list)
        and all(getattr(call["fcn"], "__module__", "") == "pypower.toggle_dcline" for call in stage)
        for stage in stages
    )


def _numbers(value: Any, name: str, source: str) -> Floats:
    try:
        array = np.asarray(value)
        if np.iscomplexobj(array) and array.imag.any():
            raise ValueError
        return np.array(array.real, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(
            f"{source}: {name} must hold real numbers, in rows of one length"
        ) from None


def _from_version_1(mpc: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Version 1 has results where version 2 has capability curves and angle limits."""
    gen, branch = (_numbers(mpc[name], name, source) for name in ("gen", "branch"))
    return {**mpc, "gen": gen[:, :10], "branch": branch[:, :11]}


def _matrix(mpc: Mapping[str, Any], name: str, source: str) -> Floats:
    least, width, may_be_infinite = _SHAPES[name]
    given = _numbers(mpc.get(name, []), name, source)
    if given.size == 0:
        if name in ("bus", "gen"):
            raise InputError(f"{source}: {name} has no rows")
        return np.zeros((0, width))
    if given.ndim != 2 or given.shape[1] < least:
        raise InputError(f"{source}: {name} has {given.shape[-1]} columns, and needs {least}")
    matrix = np.zeros((len(given), width))
    matrix[:, : given.shape[1]] = given[:, :width]
    if name == "branch" and given.shape[1] <= ANGMAX:
        matrix[:, ANGMAX] = 360
        if given.shape[1] <= ANGMIN:
            matrix[:, ANGMIN] = -360
    bad = ~np.isfinite(matrix)
    bad[:, may_be_infinite] = np.isnan(matrix[:, may_be_infinite])
    if name == "gen":
        bad[:, [MBASE, *range(RAMP_AGC, width)]] = False  # no model reads them
    if bad.any():
        row, column = np.argwhere(bad)[0]
        labels = _COLUMNS[name].split()
        if name == "branch":
            labels[ANGMIN:] = ["ANGMIN", "ANGMAX"]
        raise InputError(
            f"{source}, {name} row {row + 1}, column {labels[column]}: "
            f"{matrix[row, column]} is not a finite number"
        )
    return matrix


def _costs(mpc: Mapping[str, Any], name: str, source: str) -> Floats | None:
    if mpc.get(name) is None:
        return None
    matrix = _numbers(mpc[name], name, source)
    if matrix.size and (matrix.ndim != 2 or matrix.shape[1] < 4):
        raise InputError(f"{source}: {name} needs MODEL, STARTUP, SHUTDOWN, NCOST and the curve")
    return matrix if matrix.size else None


def _check_references(case: Case) -> None:
    numbers = case.bus[:, BUS_I]
    whole = (numbers == np.round(numbers)) & (numbers >= 0) & (numbers < 2**53)
    case.require("bus", whole, "a bus number must be a whole number, and not negative")
    first = np.zeros(len(numbers), dtype=bool)
    first[np.unique(numbers, return_index=True)[1]] = True
    case.require("bus", first, "this bus number is used twice")
    case.require("bus", np.isin(case.bus[:, BUS_TYPE], (1, 2, 3, 4)), "BUS_TYPE must be 1 to 4")
    ends = [(name, column) for name in ("branch", "dcline") for column in (F_BUS, T_BUS)]
    for name, column in [("gen", GEN_BUS), *ends]:
        named = getattr(case, name)[:, column]
        unknown = np.flatnonzero(case.bus_rows(named) < 0)
        if len(unknown):
            raise case.error(name, unknown[0], f"the case has no bus {named[unknown[0]]:.15g}")
