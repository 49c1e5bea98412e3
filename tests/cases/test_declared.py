"""Flags, defaults and notes follow from the declarations."""

import pandas as pd
import pytest
import typer

import analysis
from analysis.cli import app
from cases import InputError, load_study
from cases.declared import SETTINGS

_CASE = "step-hours load-scale profile availability offers units"
_BIDS = f"{_CASE} lpf reference-bus shifting-bids demand-bids"
_BOTH = f"{_BIDS} reactive-cost circle no-circle losses no-losses method ipopt"
RELEASED = {
    "clear": f"{_BOTH} model",
    "compare": _BOTH,
    "sweep": f"{_BOTH} model bus price slope vary each-bus each-day workers scheduler",
    "explain": f"{_BIDS} ratio",
    "equilibrium": f"{_BIDS} method time-limit discos dg interruptible",
    "commit": f"{_CASE} shift-penalty nonnegative no-nonnegative gap time-limit segments method "
    "price-ranges no-price-ranges ac-check no-ac-check solver reserves shiftable-loads",
    "feeder": "reserve-basis step-hours period-hours real-time day-ahead revenue-neutral network "
    "no-revenue-neutral substation lines devices profiles tariff solver time-limit",
}


@pytest.mark.parametrize("command", RELEASED)
def test_every_released_flag_is_there(command):
    parameters = typer.main.get_command(app).commands[command].params
    flags = {name for one in parameters for name in (*one.opts, *one.secondary_opts)}
    assert {f"--{name}" for name in f"{RELEASED[command]} out quiet no-report".split()} <= flags


def test_a_name_has_one_check_and_one_meaning_in_each_command():
    for uses in SETTINGS.values():
        assert len({one.check for one in uses}) == 1
        commands = [command for one in uses for command in one.commands]
        assert len(commands) == len(set(commands))


def test_defaults_are_read_but_not_stored():
    study = load_study("case9", method="KKT", losses=True)
    assert study.inputs.settings == {"method": "KKT", "losses": True}
    settings = study.settings
    assert (settings.commit_method, settings.method) == ("kkt", "follow")
    assert (settings.losses, settings.circle, settings.gap) == (True, False, 0.001)


@pytest.mark.parametrize("command", ["clear", "compare", "explain", "equilibrium"])
def test_only_sweep_takes_a_list_of_lpf(command):
    with pytest.raises(InputError, match=r"lpf: .* one value; run a list of them with sweep"):
        getattr(analysis, command)("case9", lpf=[0, 0.1])


def test_another_commands_method_is_refused():
    with pytest.raises(InputError, match='"kkt" is unknown; expected one of follow'):
        analysis.clear("case9", method="kkt")


def test_what_a_model_does_not_use_gets_a_note():
    reserves = pd.DataFrame({"spinning_mw": [1]})
    result = analysis.clear("case9", model="dc", dg=reserves, circle=True, method="any")
    assert result.summary["notes"] == ["Not used by the DC market: dg, circle, method."]
