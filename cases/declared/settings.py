"""The settings that a study may carry: the long flags, with underscores."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from cases.declared.declaration import (
    AC_OR_DC,
    CLEARINGS,
    MARKETS,
    NO_PAIRS,
    ON_A_CASE,
    Declaration,
    flag,
)
from cases.declared.values import (
    Check,
    band,
    buses,
    checked,
    choice,
    day_range,
    number,
    one_or_many,
    pairs,
    several,
    single,
    switch,
    text,
    whole,
)
from cases.errors import InputError

_POSITIVE = number(0, above=True)
_SHARES = one_or_many(number(0, 1))
_SWEEP, _COMMIT, _FEEDER = ("sweep",), ("commit",), ("feeder",)


def _setting(
    default: Any,
    check: Check,
    commands: tuple[str, ...],
    metavar: str | None,
    help: str,
    **more: Any,
) -> Any:
    """A field of `Settings`. `more` holds any other fields of its `Declaration`."""
    said = {"default": default, "check": check, "commands": commands, "metavar": metavar}
    return field(default_factory=lambda: default, metadata={**said, "help": help, **more})


def _switch(commands: tuple[str, ...], help: str, **more: Any) -> Any:
    return _setting(False, switch, commands, None, help, **more)


def _method(words: tuple[str, ...], commands: tuple[str, ...], help: str, **more: Any) -> Any:
    """One meaning of `--method`. The first word is its default."""
    metavar, then = "|".join(words), choice(*words)
    return _setting(words[0], text, commands, metavar, help, name="method", then=then, **more)


# ruff: noqa: RUF009  (each call gives a `field`)
# fmt: off
@dataclass(frozen=True)
class Settings:
    """Each setting's value, or its default. The help lists them in this order.

    Where one flag means different things to different commands, each meaning is a field.
    """

    lpfs: tuple[float, ...] = _setting(
        (0.0, 0.02, 0.04, 0.06, 0.08, 0.1), _SHARES, _SWEEP, "LIST",
        "0,0.02,0.04 or first:last:step. Default: 0:0.1:0.02.", name="lpf", then=several)
    bus: int | list[int] | str | None = _setting(
        None, buses, _SWEEP, "LIST|all", "Make a shifting bid at these buses.")
    price: float | None = _setting(None, number(), _SWEEP, "X", "Every bid's price.")
    slope: float | None = _setting(None, number(0), _SWEEP, "X", "Every bid's slope.")
    vary: Mapping[str, Any] = _setting(
        NO_PAIRS, pairs, _SWEEP, "NAME=V1,V2",
        "Another axis: model, price, slope, reactive_cost, load_scale or storage_scale.")
    each_bus: bool = _switch(_SWEEP, "Let one bus bid at a time.", off="")
    each_day: bool = _switch(_SWEEP, "Clear each day of the profile on its own.", off="")

    ratio: float | list[float] | None = _setting(
        None, _SHARES, ("explain",), "R",
        "Set every demand bid's share of its bus's load. A list (0,0.5,1 or 0:1:0.25) sweeps it.")

    shift_penalty: tuple[float, ...] = _setting(
        (), one_or_many(number(0)), _COMMIT, "W",
        "Let shiftable loads move, at W per MWh moved. A list, 0,10,20, runs each.", then=several)
    nonnegative: bool = _switch(_COMMIT, "Keep every price at or above zero.")
    segments: int = _setting(4, whole(1), _COMMIT, "N", "Pieces for a polynomial cost.")
    ac_check: bool = _switch(_COMMIT, "Clear the committed schedule in AC as well.")
    commit_method: str = _method(
        ("prices-first", "kkt"), _COMMIT,
        "For --nonnegative: find a certified schedule first and then prove it, or use the paper's "
        "decomposition alone.")

    equilibrium_method: str = _method(
        ("best-response", "complementarity"), ("equilibrium",),
        "Iterate exact best responses, or solve the Discos' KKT equations as the paper does. "
        "Either way, regret is the judge.")
    equilibrium_time_limit: float = _setting(
        600.0, _POSITIVE, ("equilibrium",), "SECONDS",
        "Stop then, with the best point so far and a bound on its regret.", name="time_limit",
        group="The run")

    reserve_basis: str = _setting(
        "capacity", choice("energy", "capacity"), _FEEDER, "capacity|energy",
        "A period's reserve usage is its largest excess, or its mean excess.")
    interval_hours: float | None = _setting(
        None, _POSITIVE, _FEEDER, "H",
        "Length of an interval. Default: 1, or what the times say.", name="step_hours")
    period_hours: float | None = _setting(
        None, _POSITIVE, _FEEDER, "H", "Length of a pricing period. Default: 1.")
    real_time: bool = _switch(
        _FEEDER, "Schedule one pricing period after another.", off="--day-ahead")
    revenue_neutral: bool = _switch(
        _FEEDER, "Shift each later scheme's base price until it costs what the first does.")
    substation: str | None = _setting(
        None, text, _FEEDER, "BUS", "Default: the first line's from, or OpenDSS's source bus.")
    voltage_limits: list[float] | None = _setting(
        None, band, _FEEDER, "LOW,HIGH", "Keep every node of an OpenDSS feeder within these, p.u.")
    load_shapes: str | None = _setting(
        None, choice("daily", "yearly"), _FEEDER, "daily|yearly",
        "Take the profiles from the OpenDSS script's load shapes.")

    solver: str = _setting(
        "highs", text, ("commit", "feeder"), "NAME", "Any solver that Pyomo knows.", then=str.lower,
        group="The run")
    time_limit: float | None = _setting(
        None, _POSITIVE, ("commit", "feeder", *CLEARINGS), "SECONDS",
        "Seconds for the whole command. What is finished by then is kept.", group="The run")

    model: str = _setting("ac", choice("ac", "dc"), ("clear", "sweep"), "ac|dc", "Network model.")
    lpf: float | None = _setting(
        None, _SHARES, ("clear", "compare", "explain", "equilibrium"), "X",
        "Set every shifting bid's participation factor.", then=single)
    commit: bool = _switch(CLEARINGS, "Choose which units run, then clear the market on that.")
    gap: float = _setting(
        0.001, number(0, 1), ("commit", *CLEARINGS), "FRACTION",
        "Stop committing units this close to the optimum.")
    reserve_market: bool = _switch(CLEARINGS, "Clear spinning reserve together with energy.")
    switch_shunts: bool = _switch(
        AC_OR_DC, "Let each bus's BS lie anywhere between 0 and the case's value.", model="ac")
    voll: float | None = _setting(
        None, _POSITIVE, CLEARINGS, "X", "Shed load, or dump a surplus, at X per MWh.")
    overload_price: float | None = _setting(
        None, _POSITIVE, CLEARINGS, "X", "Exceed a flow limit at X per MVA and hour.")
    reactive_cost: float = _setting(
        0.0, number(0), AC_OR_DC, "K", "Price reactive power at the profit rate K.", model="ac")
    circle: bool = _switch(AC_OR_DC, "Keep P² + Q² within Smax².", model="ac")
    bound: str | None = _setting(
        None, choice("soc", "sdp"), AC_OR_DC, "soc|sdp",
        "In AC, also prove a lower bound on the objective, by this relaxation.", model="ac")
    losses: bool = _switch(AC_OR_DC, "Add marginal losses to the DC model.", model="dc")
    price_ranges: bool = _switch(
        ("commit", "clear", "compare", "explain"), "In DC, give each price's least and greatest.",
        model="dc")
    reference_bus: int | None = _setting(
        None, whole(0), MARKETS, "BUS",
        "Reference for the parts of a price. Default: load-weighted.")
    method: str = _method(
        ("follow", "ipopt", "stacked"), AC_OR_DC,
        "AC method: follow the optimum from hour to hour, send every solve to Ipopt, or give Ipopt "
        "the whole horizon at once.", model="ac")
    ipopt: Mapping[str, Any] = _setting(
        NO_PAIRS, pairs, AC_OR_DC, "NAME=VALUE",
        "An Ipopt option, such as linear_solver=ma57.", model="ac")

    step_hours: float | None = _setting(
        None, _POSITIVE, ON_A_CASE, "H", "Length of a period. Default: 1, or what the times say.")
    load_scale: float = _setting(1.0, number(0), ON_A_CASE, "X", "Multiply every load by X.")
    profile_column: str | None = _setting(
        None, text, ON_A_CASE, "NAME", "Take the system's MW from this column of the profile.",
        is_spent=True)
    profile_filter: Mapping[str, Any] = _setting(
        NO_PAIRS, pairs, ON_A_CASE, "NAME=VALUE", "Read only the profile's rows that match.",
        is_spent=True)
    peak: float | None = _setting(
        None, _POSITIVE, ON_A_CASE, "X",
        "Rescale the profile so that its highest total is X times the case's load.", is_spent=True)
    days: str | None = _setting(
        None, day_range, ON_A_CASE, "A[:B]",
        "Only these days of the profile, by date (2024-01-31) or by number from 1.", is_spent=True)
    keep_power_factor: bool = _switch(
        ON_A_CASE, "Let reactive load follow real load, where a change table would hold it.",
        off="", is_spent=True)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Settings":
        """From a study's checked settings. A value must suit one of its name's meanings."""
        values = {}
        for name, value in given.items():
            refusals = []
            for attribute in _ATTRIBUTES[name]:
                try:
                    values[attribute] = checked(value, _DECLARED[attribute].then, flag(name))
                except InputError as refusal:
                    refusals.append(refusal)
            if len(refusals) == len(_ATTRIBUTES[name]):
                raise refusals[-1]
        return cls(**values)
# fmt: on


_DECLARED = {
    one.name: Declaration(**{"name": one.name, "type": one.type, **one.metadata})
    for one in fields(Settings)
}
_ATTRIBUTES: dict[str, list[str]] = {}
for _attribute, _declared in _DECLARED.items():
    _ATTRIBUTES.setdefault(_declared.name, []).append(_attribute)

IN_ORDER = tuple(_DECLARED.values())
SETTINGS = {name: [_DECLARED[one] for one in own] for name, own in _ATTRIBUTES.items()}
"""Each name's declarations: one, unless commands differ in what they mean by it."""
SPENT_ON_READING = tuple(one.name for one in _DECLARED.values() if one.is_spent)


def checked_setting(name: str, value: Any, place: str) -> Any:
    """`value` as it is stored, or an error that names `place`."""
    return checked(value, SETTINGS[name][0].check, place)
