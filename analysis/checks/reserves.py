"""The reserve market, restated from the study and a result's tables."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from analysis.checks.condition import Condition, same_table, worst
from analysis.checks.restatements import LinearLimits, Supplies, Weighted
from analysis.checks.storage import Frames, StoreVariables
from cases.results.tables import hourly, long_table
from cases.study import Study


def restated(
    study: Study, tables: Frames, stores: StoreVariables | None
) -> Iterator[Supplies | LinearLimits]:
    if (given := study.reserves) is None:
        return
    generators, each = study.generators, sparse.eye_array(len(study.generators))
    names = np.r_[generators.rows, np.tile(generators.dc_lines.rows, 2)] + 1
    spin_mw, mu = (hourly(study, tables, "generators", n) for n in ("spin_mw", "mu_headroom"))
    most_mw = np.where(generators.rating_mw > generators.p_min_mw, given.most_mw, 0)
    offer = spin_mw, 0, most_mw, given.price, "reserve_cost", 0
    yield (spin := Supplies("gen reserve", generators.bus, *offer, names=names))
    held = [Weighted(spin, given.has_unit * 1.0)]
    own = [Weighted(spin, each)]
    yield LinearLimits("headroom", names, each, high=generators.rating_mw, mu_max=mu, by_supply=own)
    if stores is not None:
        stored, *limits = _of_stores(study, tables, stores)
        assert isinstance(stored, Supplies)
        yield from (stored, *limits)
        held.append(Weighted(stored, given.has_store * 1.0))

    price, shortage_mw = (hourly(study, tables, "reserves", n) for n in ("price", "shortage_mw"))
    may_lack = ~np.isnan(given.shortage_price) & (given.required_mw > 0)
    part = "reserve_shortage_cost" if may_lack.any() else None
    terms = shortage_mw, 0, np.where(may_lack, np.inf, 0), np.nan_to_num(given.shortage_price), part
    yield (short := Supplies("reserve shortage", 0 * given.area, *terms, 0, names=given.area))
    yield LinearLimits(
        "reserve area",
        given.area,
        low=given.required_mw,
        mu_min=price,
        value=hourly(study, tables, "reserves", "cleared_mw") + shortage_mw,
        by_supply=[*held, Weighted(short, np.eye(len(given)))],
    )


def _of_stores(
    study: Study, tables: Frames, own: StoreVariables
) -> Iterator[Supplies | LinearLimits]:
    assert study.reserves is not None
    stores, step, each = study.storage, study.step_hours, np.eye(len(study.storage))
    spin_mw, mu_headroom, mu_energy = (
        hourly(study, tables, "storage", n) for n in ("spin_mw", "mu_headroom", "mu_reserve_energy")
    )
    most_mw, names = np.where(study.reserves.has_store.any(axis=0), np.inf, 0), stores.numbers
    spin = Supplies("storage reserve", stores.bus, spin_mw, 0, most_mw, feeds_mw=0, names=names)
    yield spin
    yield LinearLimits(
        "storage headroom",
        names,
        stores.of_units(len(study.generators)),
        high=stores.highest_mw(study.generators),
        mu_max=mu_headroom,
        by_supply=[
            Weighted(spin, each),
            Weighted(own.discharge, each),
            Weighted(own.charge, -each),
        ],
    )
    left = [Weighted(own.level, each), Weighted(spin, -each * step / stores.discharge_efficiency)]
    yield LinearLimits(
        "storage reserve energy", names, low=stores.min_mwh, mu_min=mu_energy / step, by_supply=left
    )


def conditions(study: Study, tables: Frames) -> Iterator[Condition]:
    if (given := study.reserves) is None:
        return
    asked = long_table(study.periods, area=given.area, required_mw=given.required_mw)
    yield same_table("rows follow the requirements", tables["reserves"], asked, "reserves.csv")
    price = hourly(study, tables, "reserves", "price")
    sellers = [("generators", "gen", given.has_unit)]
    sellers += [("storage", "storage", given.has_store)] * bool(len(study.storage))
    for table, item, counts in sellers:
        missed = np.abs(hourly(study, tables, table, "reserve_price") - price @ counts)
        names = (
            study.storage.numbers
            if item == "storage"
            else np.resize(study.generators.rows + 1, len(study.generators))
        )
        name = f"each {item} is paid the reserve prices of its areas"
        yield worst(name, missed / (1 + price.max(initial=0)), 1e-9, item, names)
