"""A RAW file's tables as a MATPOWER case, with rows in the order that `psse2mpc` gives them."""

from pathlib import Path
from typing import Any

import numpy as np
from pypower import idx_bus as BUS
from pypower import idx_gen as GEN

from cases.arrays import Floats
from cases.errors import InputError, listing
from cases.formats.psse.parsing import NO_LIMIT, parse_raw

Record = dict[str, Any]
_BUS_TYPES = {"PQ": BUS.PQ, "PV": BUS.PV, "REF": BUS.REF, "ISOLATED": BUS.NONE}
_RATINGS = ("rate_a", "rate_b", "rate_c")
_SWITCH_X_PU = 1e-4  # PSS/E's default
_LEAST_WINDING_X_PU = 1e-5
_STAR_VMAX_VMIN = 1.5, 0.5  # a star point is no real bus, so these must not bind


def read_raw(path: Path) -> dict[str, Any]:
    notes: list[str] = []
    raw = parse_raw(path, notes)
    buses = _Buses(raw["buses"], raw["base_mva"], path.name)
    _add_loads(raw, buses, notes)
    windings = [unit.get("value", unit) for unit in raw["transformers_3w"]]
    branches = [_branch(branch, buses) for branch in raw["branches"]]
    branches += _three_winding_branches(windings, buses, notes)
    branches += map(_switch, raw["switches"])
    mpc = {
        "version": "2",
        "baseMVA": raw["base_mva"],
        "bus": np.array(list(buses.rows.values())),
        "gen": _generators(raw, notes),
        "branch": np.array(branches, dtype=float),
        "dcline": _dc_lines(raw["hvdc"], notes),
        "bus_name": buses.names,
    }
    notes += _held(raw, windings)
    return mpc | ({"conversion_notes": notes} if notes else {})


class _Buses:
    """The rows of `bus`, by number."""

    def __init__(self, records: list[Record], base_mva: float, source: str) -> None:
        if not records:
            raise InputError(f"{source}: has no buses")
        self.base_mva = base_mva
        self.rows: dict[int, Floats] = {}
        self.names: list[str] = []
        for bus in records:
            state = bus["area"] or 1, bus["vm"], bus["va"], bus["base_kv"], bus["zone"] or 1
            row = [bus["id"], _BUS_TYPES[bus["kind"]], 0, 0, 0, 0, *state, bus["vmax"], bus["vmin"]]
            self.add(np.array(row, dtype=float), bus.get("name"))

    def add(self, row: Floats, name: str | None) -> None:
        self.rows[int(row[BUS.BUS_I])] = row
        self.names.append(name or "")

    def add_shunt(self, number: int, g_pu: float, b_pu: float) -> None:
        self.rows[number][[BUS.GS, BUS.BS]] += g_pu * self.base_mva, b_pu * self.base_mva


def _add_loads(raw: Record, buses: _Buses, notes: list[str]) -> None:
    varying = []
    for load in filter(_in_service, raw["loads"]):
        row, parts = buses.rows[load["bus"]], load["voltage_model"] or {}
        for column, power in ((BUS.PD, "p"), (BUS.QD, "q")):
            current, impedance = (
                parts.get(f"{power}_constant_{kind}", 0) for kind in ("current", "impedance")
            )
            vm = row[BUS.VM]  # the total is at 1 p.u.
            row[column] += load[power] + current * (vm - 1) + impedance * (vm**2 - 1)
            varying += [load["bus"]] * bool(current or impedance)
    for shunt in filter(_in_service, raw["shunts"]):
        buses.rows[shunt["bus"]][[BUS.GS, BUS.BS]] += shunt["g"], shunt["b"]
    if varying:
        notes.append(
            f"Bus {listing(dict.fromkeys(varying))}: load that varies with voltage is taken at "
            "constant power, at the file's voltage."
        )


def _generators(raw: Record, notes: list[str]) -> Floats:
    columns = "bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "in_service", "pmax", "pmin"
    gen = np.array([[unit[name] for name in columns] for unit in raw["generators"]], dtype=float)
    gen = gen.reshape(-1, len(columns))
    gen = np.where(np.abs(gen) >= NO_LIMIT, np.copysign(np.inf, gen), gen)
    stuck = (gen[:, [GEN.GEN_STATUS, GEN.PG]] != 0).all(axis=1) & ~gen[:, GEN.PMAX :].any(axis=1)
    if stuck.any():
        notes.append(
            f"Gen {listing(np.flatnonzero(stuck) + 1)}: PT and PB are 0 or left out, so it gives "
            "no power, whatever its PG."
        )
    details = (raw.get("detailed_connectivity") or {}).get("component_metadata", [])
    by_factor = {
        detail["component"]["local_id"]
        for detail in details
        if detail["properties"].get("psse_wmod") in ("2", "3")
    }
    if wind := [k + 1 for k, unit in enumerate(raw["generators"]) if unit["uid"] in by_factor]:
        notes.append(f"Gen {listing(wind)}: its Q limits are QT and QB; WPF is not used.")
    return gen


def _branch(branch: Record, buses: _Buses) -> list[float]:
    """A line's reactors and a transformer's magnetising admittance become shunts of the buses."""
    ends, half = branch["charging"], 0 if branch["tap"] else branch.get("line_b", 0) / 2
    if branch["in_service"]:
        squared = (branch["tap"] or 1) ** 2
        buses.add_shunt(branch["from"], ends["g_fr"] / squared, (ends["b_fr"] - half) / squared)
        buses.add_shunt(branch["to"], ends["g_to"], ends["b_to"] - half)
    impedance = complex(branch["r"], branch["x"])
    return _row(branch["from"], branch["to"], impedance, 2 * half, branch, branch["in_service"])


def _row(start: int, end: int, z_pu: complex, b_pu: float, rest: Record, on: bool) -> list[float]:
    ratings = [0 if (rating := rest.get(name) or 0) >= NO_LIMIT else rating for name in _RATINGS]
    ratio = rest.get("tap", 0), rest.get("shift", 0)
    return [start, end, z_pu.real, z_pu.imag, b_pu, *ratings, *ratio, on, -360, 360]


def _three_winding_branches(units: list[Record], buses: _Buses, notes: list[str]) -> list[Any]:
    """Each is three branches to a star point."""
    first = 10 ** len(str(max(buses.rows))) + 1
    rows, shorted = [], []
    for star, unit in enumerate(units, first):
        high = unit["windings"][0]["bus"]
        on = np.array(unit["extras"].get("winding_in_service", [True] * 3)) & unit["in_service"]
        row = buses.rows[high].copy()
        row[: BUS.BUS_AREA] = star, BUS.PQ if on.any() else BUS.NONE, 0, 0, 0, 0
        row[[BUS.VM, BUS.VA]] = unit["star_vm"], unit["star_va"]
        row[[BUS.VMAX, BUS.VMIN]] = _STAR_VMAX_VMIN
        buses.add(row, unit.get("name"))
        if on.any():
            buses.add_shunt(high if on[0] else star, unit["mag_g"], unit["mag_b"])
        z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in unit["z"])
        legs = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
        for winding, z_pu, in_service in zip(unit["windings"], legs, on):
            if abs(z_pu.imag) < _LEAST_WINDING_X_PU:
                z_pu = complex(z_pu.real, _LEAST_WINDING_X_PU)
                shorted.append(star)
            rows.append(_row(winding["bus"], star, z_pu, 0, winding, in_service))
    if units:
        notes.append(f"Buses from {first} up are the star points of three-winding transformers.")
    if shorted:
        notes.append(
            f"Bus {listing(shorted)}: a winding with no reactance of its own is given "
            f"{_LEAST_WINDING_X_PU:g} p.u."
        )
    return rows


def _switch(switch: Record) -> list[float]:
    x_pu = switch["extras"].get("psse_xpu") or _SWITCH_X_PU
    rating = {"rate_a": switch["thermal_rating"]}
    return _row(switch["from"], switch["to"], 1j * x_pu, 0, rating, switch["closed"])


def _dc_lines(lines: list[Record], notes: list[str]) -> Floats:
    """RAW gives a DC line a schedule, and no rating."""
    rows = []
    for line in lines:
        sent, received = line["pf"], line["pt"]
        flows, limits = [sent, received, 0, 0, 1, 1], [sent, sent, 0, 0, 0, 0]
        ends = line["from"], line["to"], line["in_service"]
        rows.append([*ends, *flows, *limits, sent - received, 0])
    if any(map(_in_service, lines)):
        notes.append(
            "Two-terminal DC lines are held at their scheduled MW, and their converters take no "
            "reactive power."
        )
    return np.array(rows, dtype=float)


def _held(raw: Record, units: list[Record]) -> list[str]:
    """Notes of the controls and corrections that the case has no place for."""
    windings = [*raw["branches"], *(winding for unit in units for winding in unit["windings"])]
    switches = (raw.get("detailed_connectivity") or {}).get("switches", [])
    found = {
        "Taps and phase shifts are held at the file's values.": any(
            (winding.get("control") or {}).get("enabled") for winding in windings
        ),
        "Switched shunts are held at BINIT.": any(
            shunt.get("control") for shunt in filter(_in_service, raw["shunts"])
        ),
        "Transformers' impedance correction tables are not applied.": any(
            "impedance_correction" in unit["extras"] for unit in (*raw["branches"], *units)
        ),
        "Areas' scheduled interchanges are not enforced.": any(
            area["net_interchange"] for area in raw["areas"]
        ),
        "Open switches inside substations do not split their buses.": any(
            switch["open"] for switch in switches
        ),
    }
    return [note for note, applies in found.items() if applies]


def _in_service(record: Record) -> bool:
    return bool(record["in_service"])
