"""A study: a case and its tables, validated and turned into arrays that every model reads."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cases.arrays import Bools, Floats, Ints
from cases.declared import SPENT_ON_READING, Settings
from cases.errors import InputError
from cases.formats.case import Case
from cases.formats.case_files import read_case
from cases.formats.sheets import Excerpt
from cases.study.bids import Bids, joined, no_bids, read_demand_bids, read_shifting_bids
from cases.study.constraints import Constraints, read_constraints
from cases.study.contingencies import read_contingencies
from cases.study.generators import Generators, build_generators
from cases.study.horizon import Horizon
from cases.study.inputs import Inputs, gather
from cases.study.locations import read_locations
from cases.study.network import Network, build_network
from cases.study.outages import Outages, Pairs
from cases.study.profile import Profile, read_profile
from cases.study.reserves import ReserveMarket, read_reserve_market
from cases.study.schedule import Commitment, read_schedule
from cases.study.storage import Storage, read_storage
from cases.study.supply import Units, read_offers, read_units, with_availability, with_offers

# Fields of a case that only describe it, or that the network reads.
_KNOWN_FIELDS = {"areas", "gentype", "genfuel", "flow_limit", "branch_extra", "fused_buses"}
_KNOWN_FIELDS |= {"gen_element", "gen_index", "branch_element", "branch_index", "conversion_notes"}
_KNOWN_FIELDS |= {"gen_storage", "bus_xy"}


@dataclass(frozen=True, repr=False)
class Study:
    """Made by `load_study`. Its public attributes are `name`, `periods`, `step_hours` and `notes`.

    Power is in MW and MVAr, and arrays with two dimensions are (period, item).
    """

    inputs: Inputs
    """The inputs as understood: they give this same study again."""
    case: Case
    network: Network
    horizon: Horizon
    fixed_mw: Floats
    """(period, bus) load that takes the price: the profile less the bids' shares."""
    fixed_mvar: Floats
    generators: Generators
    units: Units
    bids: Bids
    constraints: Constraints
    storage: Storage
    notes: tuple[str, ...]
    reserves: ReserveMarket | None = None
    """With `--reserve-market`."""
    given_on: Floats | None = None
    """The `schedule` table by (period, generator), with NaN where it says nothing."""
    commitment: Commitment | None = None
    """The schedule that `generators` already follow."""
    outages: Outages | None = None
    monitored: Pairs | None = None
    """The limits after those outages that a model holds."""

    @property
    def name(self) -> str:
        return self.inputs.name

    @property
    def periods(self) -> int:
        return self.horizon.periods

    @property
    def step_hours(self) -> float:
        return self.horizon.step_hours

    @cached_property
    def settings(self) -> Settings:
        return self.inputs.typed

    def at_buses(self, bus: Ints, values: Floats) -> Floats:
        """Sum (period, item) values into (period, bus)."""
        return _at_buses(len(self.network.buses), bus, values)

    @property
    def on(self) -> Bools:
        """(period, generator)."""
        shape = self.periods, len(self.generators)
        return self.commitment.on if self.commitment else np.ones(shape, dtype=bool)

    @property
    def overload_price_after_outage(self) -> float | None:
        return self.settings.overload_price or (self.outages and self.outages.elastic_price) or None

    def on_schedule(self, on: Bools) -> "Study":
        commitment = Commitment.of(on, self.generators, self.units)
        generators = commitment.applied(self.generators, self.units)
        return replace(self, generators=generators, commitment=commitment)

    def with_storage(self, **changes: Any) -> "Study":
        return replace(self, storage=replace(self.storage, **changes))

    def capability_circle(self) -> tuple[Floats, Bools]:
        """By (period, unit): Smax, infinite for none; and whether PMIN leaves only Q = 0."""
        generators = self.generators
        default = np.where(generators.is_rated, generators.rating_mw, np.inf)
        radius = np.where(np.isnan(self.units.smax_mva), default, self.units.smax_mva)
        may_rest = (generators.q_min_mvar <= 0) & (generators.q_max_mvar >= 0)
        return radius, (generators.p_min_mw == radius) & may_rest

    def __repr__(self) -> str:
        return (
            f"<Study {self.name}: {len(self.case.bus)} buses, {self.periods} periods of "
            f"{self.step_hours:g} h, {len(self.bids)} bids>"
        )


def load_study(study: Any, **tables_and_settings: Any) -> Study:
    """Read and validate a study.

    `study` is a case file, a study or result folder, the name of a bundled example or a PYPOWER
    case, a PYPOWER dict, a pandapower net, or a `Study`. Each keyword is a table (a path or a
    DataFrame) or a setting, and replaces the study's own. Bad input raises `InputError`.
    """
    return build_study(gather(study, **tables_and_settings))


def build_study(inputs: Inputs) -> Study:
    if inputs.case is None or getattr(inputs.case, "suffix", "").lower() == ".dss":
        raise InputError(f"{inputs.name}: this is a feeder study; run it with the feeder command")
    case = read_case(inputs.case)
    notes = [*inputs.notes, *map(str, np.ravel(case.extras.get("conversion_notes", [])))]
    unread = [name for name in case.extras if name not in _KNOWN_FIELDS and "name" not in name]
    if "reserves" in unread and "reserves" not in inputs.tables:
        unread.remove("reserves")
        if not inputs.typed.reserve_market:
            notes.append("The case's reserves are cleared only with --reserve-market.")
    if unread:
        notes.append(f"Fields of the case that no model uses: {', '.join(unread)}.")

    network = build_network(case, notes)
    profile = read_profile(inputs.tables.get("profile"), case, network.buses, inputs.typed, notes)
    inputs = _after_reading(inputs, profile)
    tables, understood = inputs.tables, {"profile": profile.understood}
    generators = _generators(inputs, case, network, profile.horizon, understood, notes)
    units, understood["units"] = read_units(tables.get("units"), case, generators, notes)
    bids = _bids(inputs, case, network, profile, understood, notes)
    constraints, understood["constraints"] = read_constraints(
        tables.get("constraints"), case, network, generators, notes
    )
    storage, understood["storage"] = read_storage(
        tables.get("storage"), case, network.buses, generators, profile.horizon, notes
    )
    understood["locations"] = read_locations(tables.get("locations"), case, notes)[1]

    given_on = reserves = None
    if inputs.typed.reserve_market:
        sellers = generators, units, storage
        reserves, understood["reserves"] = read_reserve_market(
            tables.get("reserves"), case, network.buses, sellers, profile.horizon, notes
        )
    if "schedule" in tables:
        given_on, understood["schedule"] = read_schedule(
            tables["schedule"], case, generators, profile.horizon, notes
        )

    count = len(network.buses)
    outages = None
    if "contingencies" in tables:
        has_load = (profile.load_mw != 0).any(axis=0) | (profile.load_mvar != 0).any(axis=0)
        has_load |= network.buses.shunt_pu.real != 0
        has_load[bids.bus] = has_load[storage.bus] = True
        outages, understood["contingencies"] = read_contingencies(
            tables["contingencies"], case, network, generators, has_load, notes
        )
    clean = {name: table for name, table in understood.items() if table is not None}
    study = Study(
        inputs=replace(inputs, case=case).with_tables(**clean),
        case=case,
        network=network,
        horizon=profile.horizon,
        fixed_mw=profile.load_mw - _at_buses(count, bids.bus, bids.taken_mw),
        fixed_mvar=profile.load_mvar - _at_buses(count, bids.bus, bids.taken_mw * bids.q_per_p),
        generators=generators,
        units=units,
        bids=bids,
        constraints=constraints,
        storage=storage,
        reserves=reserves,
        notes=tuple(notes),
        given_on=given_on,
        outages=outages,
    )
    if given_on is None or study.settings.commit:
        return study
    study = study.on_schedule(given_on != 0)
    assert study.commitment is not None
    notes += study.commitment.broken_rules(generators, units, study.step_hours)
    return replace(study, notes=tuple(notes))


def _after_reading(inputs: Inputs, profile: Profile) -> Inputs:
    """The settings that shaped the profile are spent: it is stored as they left it."""
    inputs = inputs.with_settings(**dict.fromkeys(SPENT_ON_READING))
    if not profile.states_its_step:
        inputs = inputs.with_settings(step_hours=profile.horizon.step_hours)
    if profile.window is None:
        return inputs
    cut = {name: Excerpt(table, profile.window.cut) for name, table in inputs.tables.items()}
    return replace(inputs, tables=cut)


def _generators(
    inputs: Inputs,
    case: Case,
    network: Network,
    horizon: Horizon,
    understood: dict[str, pd.DataFrame | None],
    notes: list[str],
) -> Generators:
    tables = inputs.tables
    offers = read_offers(tables["offers"], case, horizon, notes) if "offers" in tables else None
    always = (
        np.asarray(offers.offered.all(axis=0)) if offers else np.zeros(len(case.gen), dtype=bool)
    )
    generators = build_generators(case, network.buses, horizon.periods, always, notes)
    if offers:
        generators, understood["offers"] = with_offers(generators, offers, notes), offers.understood
    if "availability" in tables:
        generators, understood["availability"] = with_availability(
            generators, tables["availability"], case, horizon, notes
        )
    return generators


def _bids(
    inputs: Inputs,
    case: Case,
    network: Network,
    profile: Profile,
    understood: dict[str, pd.DataFrame | None],
    notes: list[str],
) -> Bids:
    tables, buses = inputs.tables, network.buses
    bids = no_bids(profile.horizon.periods)
    # A list of values belongs to a batch, which builds one study for each.
    settings = inputs.typed
    lpf, ratio = settings.lpf, None if isinstance(settings.ratio, list) else settings.ratio
    if "shifting_bids" in tables:
        bids, understood["shifting_bids"] = read_shifting_bids(
            tables["shifting_bids"], case, buses, profile, lpf, notes
        )
    elif lpf:
        raise InputError("--lpf: the study has no shifting_bids table whose lpf it could set")
    if "demand_bids" in tables:
        demand, understood["demand_bids"] = read_demand_bids(
            tables["demand_bids"], case, buses, profile, ratio, notes
        )
        bids = joined(bids, demand)
    elif ratio:
        raise InputError("--ratio: the study has no demand_bids table whose ratio it could set")
    shares = _at_buses(len(buses), bids.bus, bids.share)
    if shares.max() > 1 + 1e-12:
        hour, bus = np.unravel_index(np.argmax(shares), shares.shape)
        names = " and ".join(name for name in ("shifting_bids", "demand_bids") if name in tables)
        raise InputError(
            f"{names}: the bids at bus {buses.numbers[bus]} take {shares.max():g} of its load in "
            f"hour {hour + 1}; their shares may sum to 1 at most"
        )
    return bids


def _at_buses(count: int, bus: Ints, values: Floats) -> Floats:
    total = np.zeros((len(values), count))
    np.add.at(total.T, bus, values.T)
    return total
