"""Distribution companies: the `discos`, `dg` and `interruptible` tables.

A site is one Disco at one bus. Its load is its share of the bus's load that takes the price.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cases.arrays import Floats, Ints
from cases.errors import InputError, suggestion
from cases.formats.sheets import Sheet, read_sheet
from cases.study.loading import Study
from cases.study.references import bus_column

_Sites = dict[tuple[int, int], int]


@dataclass(frozen=True)
class Resources:
    """DG units or interruptible loads, costing a·P² + b·P per hour. Arrays are (period, item)."""

    site: Ints
    min_mw: Floats
    max_mw: Floats
    a: Floats
    b: Floats
    """For interruptible load, the table's b times its theta."""

    def __len__(self) -> int:
        return len(self.site)

    def cost(self, p_mw: Floats) -> Floats:
        return (self.a * p_mw + self.b) * p_mw

    def idle(self) -> "Resources":
        return replace(self, min_mw=0 * self.min_mw, max_mw=0 * self.max_mw)


@dataclass(frozen=True)
class Discos:
    names: tuple[str, ...]
    owner: Ints
    """Each site's Disco. `bus` and `retail_price` are by site too."""
    bus: Ints
    retail_price: Floats
    load_mw: Floats
    """(period, site), before any interruption."""
    dg: Resources
    interruptible: Resources

    def __len__(self) -> int:
        return len(self.names)

    def at_sites(self, resources: Resources, values: Floats) -> Floats:
        """Sum (period, item) values into (period, site)."""
        return values @ (resources.site[:, None] == np.arange(len(self.bus)))

    def totals(self, values: Floats) -> Floats:
        """Sum (period, site) values into one for each Disco."""
        return np.bincount(self.owner, values.sum(axis=0), len(self))


def read_discos(study: Study) -> tuple[Study, Discos]:
    """The Discos, and the study with their tables as understood."""
    tables, numbers = study.inputs.tables, study.network.buses.numbers
    if "discos" not in tables:
        raise InputError(
            f"{study.name}: equilibrium needs a discos table (disco, bus, retail_price), to say "
            "whose load each bus is. The example disco8 has one"
        )
    notes, required = list(study.notes), ("disco", "bus", "retail_price")
    sheet = read_sheet(
        tables["discos"], "discos", required=required, optional=("share",), notes=notes
    )
    if not len(sheet):
        raise sheet.error(None, None, "the table has no rows")
    labels, bus = sheet.text("disco"), bus_column(sheet, study.case, study.network.buses)
    retail, share = sheet.numbers("retail_price"), sheet.numbers("share", 1.0)
    names = tuple(dict.fromkeys(labels))
    keys = [(names.index(label), int(at)) for label, at in zip(labels, bus)]
    sheet.require(~pd.Index(keys).duplicated(), "bus", "is listed twice for this Disco")
    _require_shares(sheet, share, bus, numbers)
    stored = {"disco": labels, "bus": numbers[bus], "retail_price": retail, "share": share}
    understood = {"discos": pd.DataFrame(stored)}

    sites, load_mw = {key: k for k, key in enumerate(keys)}, share * study.fixed_mw[:, bus]
    interruptible = _read_resources(
        study, "interruptible", names, sites, load_mw, understood, notes
    )
    dg = _read_resources(study, "dg", names, sites, None, understood, notes)
    owner, bus = np.array(list(sites)).T
    more = (0, len(sites) - len(keys))  # a DG may stand where its Disco has no load
    retail, load_mw = np.pad(retail, more), np.pad(load_mw, ((0, 0), more))
    discos = Discos(names, owner, bus, retail, load_mw, dg, interruptible)
    return replace(study, inputs=study.inputs.with_tables(**understood), notes=tuple(notes)), discos


def _require_shares(sheet: Sheet, share: Floats, bus: Ints, numbers: Ints) -> None:
    sheet.require((share >= 0) & (share <= 1), "share", "must be a share between 0 and 1")
    excess = pd.Series(share).groupby(bus).cumsum().to_numpy() > 1 + 1e-9
    if excess.any():
        row = int(np.argmax(excess))
        raise sheet.error(
            row,
            None,
            f"the shares of bus {numbers[bus[row]]} sum to {share[bus == bus[row]].sum():g} of "
            'its load; they may sum to 1 at most, and a row without a "share" takes it all',
        )


def _read_resources(
    study: Study,
    table: str,
    names: tuple[str, ...],
    sites: _Sites,
    load_mw: Floats | None,
    understood: dict[str, pd.DataFrame],
    notes: list[str],
) -> Resources:
    """`load_mw` is what there is to interrupt. DG has none, and adds its new `sites`."""
    if table not in study.inputs.tables:
        return Resources(np.zeros(0, dtype=np.int64), *np.zeros((4, study.periods, 0)))
    values = ("max_mw", "a", "b") if load_mw is None else ("max_mw", "a", "b", "theta")
    required, optional = ("disco", "bus", *values), ("min_mw", "hour")
    sheet = read_sheet(
        study.inputs.tables[table], table, required=required, optional=optional, notes=notes
    )
    labels, bus = sheet.text("disco"), bus_column(sheet, study.case, study.network.buses)
    for row, label in enumerate(labels):
        if label not in names:
            cause = f'"{label}" is not in the discos table; {suggestion(label, names)}'
            raise sheet.error(row, "disco", cause)
    keys = [(names.index(label), int(at)) for label, at in zip(labels, bus)]
    if load_mw is not None:
        served = np.array([key in sites for key in keys], dtype=bool)
        sheet.require(served, "bus", "is not one of this Disco's buses in the discos table")
    site = np.array([sites.setdefault(key, len(sites)) for key in keys], dtype=np.int64)

    given = {name: sheet.numbers(name) for name in values} | {"min_mw": sheet.numbers("min_mw", 0)}
    for name in ("max_mw", "min_mw"):
        sheet.require(given[name] >= 0, name, "must not be negative")
    sheet.require(given["min_mw"] <= given["max_mw"], "min_mw", "is above max_mw")
    sheet.require(given["a"] >= 0, "a", "must not be negative: the cost would not be convex")
    theta = given.get("theta", np.ones(len(sheet)))
    sheet.require((theta >= 0) & (theta <= 1), "theta", "must be between 0 and 1")

    first, rows = study.horizon.lay_out(sheet, site)
    columns = given["min_mw"], given["max_mw"], given["a"], given["b"] * theta
    resources = Resources(site[first], *((rows >= 0) * column[rows] for column in columns))
    if load_mw is not None:
        _require_load(sheet, resources, rows, load_mw)
    numbers = study.network.buses.numbers[bus]
    understood[table] = study.horizon.understood(
        sheet, disco=np.array(labels, dtype=object), bus=numbers, **given
    )
    return resources


def _require_load(sheet: Sheet, offers: Resources, rows: Ints, load_mw: Floats) -> None:
    together_mw = offers.max_mw @ (offers.site[:, None] == offers.site)
    excess = (together_mw > load_mw[:, offers.site] + 1e-9) & (offers.max_mw > 0)
    if excess.any():
        hour, item = np.argwhere(excess)[0]
        raise sheet.error(
            int(rows[hour, item]),
            "max_mw",
            f"{together_mw[hour, item]:g} MW may be interrupted in hour {hour + 1}, but the "
            f"Disco's load at this bus is {load_mw[hour, offers.site[item]]:g} MW",
        )
