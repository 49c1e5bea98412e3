"""The runs of a sweep: every LPF, crossed with the other axes, and the inputs of each."""

import hashlib
import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.clearing.run import noting_unused_columns
from analysis.sweeps.carrying import has_memory, signed_hours, starting_from
from analysis.sweeps.storage import SCALE, after_midnight, scaled
from cases.declared import SETTINGS, taken_by
from cases.declared.values import checked, number, one_or_many
from cases.errors import InputError, suggestion
from cases.formats.case import Case
from cases.limits import check_runs
from cases.study import Study, build_study
from cases.study.days import dates_of, number_days
from cases.study.inputs import Inputs

Run = Mapping[str, Any]
"""`lpf`, and a value on each other axis. A day that follows from another has a `state` too."""

VARIABLE = ("model", "price", "slope", "reactive_cost", "load_scale", SCALE)
AXES = ("lpf", *VARIABLE, "bus", "day")
# Raise this when a correction changes results, so that no run from before it is used again.
_RESULTS_EDITION = 1


@dataclass(frozen=True)
class Plan:
    inputs: Inputs
    """What the sweep stores as its study."""
    base: Inputs
    """What all runs share: `inputs` without the axes."""
    chains: list[list[Run]]
    """Runs that differ only in LPF, lowest first."""
    span: Mapping[str, float]
    """The periods of the whole study and their length; with `each_day`, its days too."""
    carries_state: bool = False
    """Whether each day starts where the one before it ended."""

    @property
    def runs(self) -> list[Run]:
        return [run for chain in self.chains for run in chain]

    @property
    def sequences(self) -> list[list[Run]]:
        """The runs that are solved one after another."""
        if not self.carries_state:
            return self.chains
        days: dict[str, list[Run]] = {}
        for run in self.runs:
            days.setdefault(_digest({**run, "day": 0}), []).append({**run, "state": None})
        return list(days.values())


def make_plan(found: Inputs) -> Plan:
    found = found.used_by("sweep")
    settings, of_a_run = found.typed, taken_by("clear").keys() - {"lpf", "time_limit"}
    own = {name: value for name, value in found.settings.items() if name not in of_a_run}
    axes = _varied(settings.vary)
    notes = found.notes + _other_models_settings(found, axes)
    one_run = found.with_settings(**dict.fromkeys(own) | {"lpf": 0.0})
    study = noting_unused_columns(build_study(replace(one_run, notes=notes)))
    if SCALE in axes and not (len(study.storage) and (study.storage.unit < 0).all()):
        raise InputError(
            f"--vary {SCALE}: it scales the storage table, so the study needs one, and no "
            "controllable store in a pandapower net"
        )
    shared = study.inputs.with_settings(lpf=None).settings
    bids = _bids(study, found, axes)
    if settings.each_bus:
        axes["bus"] = bids["bus"].unique().tolist()
    base = replace(study.inputs.with_tables(shifting_bids=bids), settings=shared, notes=study.notes)
    span = {"periods": study.periods, "step_hours": study.step_hours}
    if settings.each_day:
        axes["day"] = np.unique(_days(base, study.step_hours)).tolist()
        span["days"] = len(axes["day"])
        base = replace(base, settings={**shared, "step_hours": study.step_hours})
    lpf = sorted({0.0, *settings.lpfs})
    check_runs(len(lpf) * math.prod(len(values) for values in axes.values()))
    others = [dict(zip(axes, values)) for values in itertools.product(*axes.values())]
    chains: list[list[Run]] = [[{"lpf": value, **other} for value in lpf] for other in others]
    stored = replace(base, settings={**shared, **own, "lpf": lpf})
    carries_state = settings.each_day and settings.commit and has_memory(study)
    return Plan(stored, base, chains, span, carries_state)


def run_inputs(base: Inputs, run: Run) -> Inputs:
    """The inputs that `clear` would be given for this run."""
    bids = _with_terms(_table(base, "shifting_bids"), run)
    if "bus" in run:
        bids = bids[bids["bus"] == run["bus"]]
    inputs = base.with_tables(shifting_bids=bids.reset_index(drop=True))
    if SCALE in run:
        inputs = scaled(inputs, run[SCALE])
    if "day" in run:
        inputs = _one_day(inputs, run["day"])
    if state := run.get("state"):
        inputs = starting_from(inputs, state)
    own = {name: value for name, value in run.items() if name in taken_by("clear")}
    return replace(inputs, settings={**base.settings, **own}, notes=())


def study_key(base: Inputs) -> str:
    """A digest of everything that the runs share."""
    assert isinstance(base.case, Case)
    tables = {name: _table(base, name).to_dict("list") for name in base.tables}
    mpc = {name: value for name, value in base.case.as_mpc().items() if name != "bus_xy"}
    return _digest([_RESULTS_EDITION, mpc, tables, base.settings])


def run_key(study: str, run: Run) -> str:
    return f"{study}-{_digest({name: run[name] for name in run if name != 'state'})}"


def _digest(value: Any) -> str:
    def exactly(other: Any) -> Any:
        return other.tolist() if isinstance(other, np.ndarray | np.generic) else str(other)

    text = json.dumps(value, sort_keys=True, default=exactly)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _varied(vary: Mapping[str, Any]) -> dict[str, list[Any]]:
    axes = {}
    for given, values in vary.items():
        name = given.lower().replace("-", "_")
        if name not in VARIABLE:
            raise InputError(f'--vary: "{given}" cannot be varied; {suggestion(name, VARIABLE)}')
        check = number(0) if name == SCALE else SETTINGS[name][0].check
        parsed = checked(values, one_or_many(check), f"--vary {given}")
        axes[name] = list(dict.fromkeys(parsed if isinstance(parsed, list) else [parsed]))
    if SCALE in axes:  # no storage is the baseline, as is LPF 0
        axes[SCALE] = sorted({0.0, *axes[SCALE]})
    return {name: axes[name] for name in VARIABLE if name in axes}


def _other_models_settings(found: Inputs, axes: Mapping[str, list[Any]]) -> tuple[str, ...]:
    """A note of the settings that belong to a model which no run has."""
    models = axes.get("model", [found.typed.model])
    used = {name for model in models for name in taken_by("sweep", model)} | {SCALE}
    given = dict.fromkeys([*found.tables, *found.settings, *axes])
    unused = ", ".join(name for name in given if name not in used)
    return (f"Not used by the {models[0].upper()} market: {unused}.",) if unused else ()


def _bids(study: Study, found: Inputs, axes: Mapping[str, list[Any]]) -> pd.DataFrame:
    """The study's own bids, or one at each bus asked for, on the terms of the flags."""
    own = study.inputs.tables.get("shifting_bids")
    own = own if isinstance(own, pd.DataFrame) and len(own) else None
    terms = {name: values[0] for name, values in axes.items()} | dict(found.settings)
    settings = found.typed
    buses = settings.bus
    if buses is None and settings.each_bus and (own is None or own["bus"].nunique() == 1):
        buses = "all"
    if own is not None and buses is None:
        return _with_terms(own, found.settings)
    if own is None and (buses is None or "price" not in terms or "slope" not in terms):
        raise InputError(
            f"{study.name}: the study has no shifting_bids table; give --bus (a list, or all), "
            "--price and --slope to make the bids"
        )
    numbers = study.network.buses.numbers
    load_mw = study.fixed_mw + study.at_buses(study.bids.bus, study.bids.taken_mw)
    loaded = numbers[(load_mw > 0).any(axis=0)].tolist()
    chosen = loaded if buses == "all" else list(dict.fromkeys(np.atleast_1d(buses or 0).tolist()))
    for bus in set(chosen) - set(loaded):
        lacks = "has no load to shift" if bus in numbers else "is not a bus of the case"
        raise InputError(f"--bus: {bus} {lacks}")
    if own is None:
        return pd.DataFrame(
            {"bus": chosen, "price": terms["price"], "slope": terms["slope"], "lpf": 0.0}
        )
    first = own[own["bus"] == own["bus"].iloc[0]]
    parts = (
        own[own["bus"] == bus] if bus in own["bus"].array else first.assign(bus=bus)
        for bus in chosen
    )
    return _with_terms(pd.concat(parts, ignore_index=True), found.settings)


def _with_terms(bids: pd.DataFrame, terms: Mapping[str, Any]) -> pd.DataFrame:
    if "slope" in terms:
        bids = bids.drop(columns="min_price", errors="ignore")
    return bids.assign(**{name: terms[name] for name in ("price", "slope") if name in terms})


def _table(inputs: Inputs, name: str) -> pd.DataFrame:
    table = inputs.tables[name]
    assert isinstance(table, pd.DataFrame)
    return table


def _days(base: Inputs, step_hours: float) -> np.ndarray:
    if "profile" not in base.tables:
        raise InputError("--each-day: the study has no profile to split into days")
    profile = _table(base, "profile")
    if "day" in profile:
        return np.asarray(profile["day"])
    return number_days(dates_of(profile.get("time")), len(profile), step_hours)


def _one_day(inputs: Inputs, day: int) -> Inputs:
    days = _days(inputs, inputs.settings["step_hours"])
    hours = np.flatnonzero(days == day) + 1
    tables = {}
    for name in inputs.tables:
        table = _table(inputs, name)
        if "hour" in table:
            table = table[table["hour"].isna() | table["hour"].isin(hours)]
            table = table.assign(hour=table["hour"] - (hours[0] - 1))
        elif "time" in table:
            table = table.iloc[hours - 1]
        elif name == "units" and day > days[0]:  # that was the state before the first day
            table = table.drop(columns=["initial_mw", "initial_h"], errors="ignore")
        elif name == "storage" and day > days[0]:
            table = after_midnight(table)
        tables[name] = table.reset_index(drop=True)
    one = inputs.with_tables(**tables)
    if "schedule" not in tables or day == days[0]:
        return one
    before = _table(inputs, "schedule").drop(columns="hour").iloc[: hours[0] - 1]
    held_h = signed_hours(before.to_numpy() == 1, inputs.settings["step_hours"])
    return starting_from(one, {"gen": list(map(int, before)), "initial_h": held_h.tolist()})
