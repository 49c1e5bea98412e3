"""Caps, storage and the peak charge, from tables to a checked result."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis import check, feeder
from cases import InputError, load_result
from cases.study.feeder.device_table import devices_table
from cases.study.feeder.line_table import lines_table
from cases.study.feeder.tariff_table import tariff_table
from tests.opf.feeder.random_feeders import random_study, reference_optimum, with_hardware

CHARGER = {"name": "ev", "kw": 100, "kind": "transferable", "profile": "ev", "defer_h": 3}
BATTERY = {"name": "cell", "kw": 40, "kind": "storage", "energy_kwh": 30, "efficiency": 0.75}
SHOP = {"name": "shop", "kw": 100}


def study(*devices, base=(0.3, 0.3, 0.2, 0.1), **tariff):
    return {
        "lines": pd.DataFrame({"from": ["s"], "to": "m"}),
        "devices": pd.DataFrame(devices).assign(bus="m", phases="abc"),
        "profiles": pd.DataFrame({"ev": [1, 1, 0, 0], "default": [1, 2, 1, 1]}),
        "tariff": pd.DataFrame({"period": [1, 2, 3, 4], "base": base, **tariff}),
    }


def notes(result):
    return " ".join(result.summary["notes"])


def test_a_cap_spreads_a_load_that_is_otherwise_named():
    free, capped = feeder(**study(CHARGER)), feeder(**study(CHARGER | {"max_kw": 120}))
    assert "highest baseline: ev (200 kW against 100)" in notes(free)
    assert capped.schedule["kw"].tolist() == pytest.approx([0, 0, 80, 120])
    assert "highest baseline" not in notes(capped)


def test_a_load_that_burns_energy_is_named():
    lossy = CHARGER | {"efficiency": 0.8, "advance_h": 1, "defer_h": 1, "max_kw": 125}
    result = feeder(**study(lossy, base=(-1, -1, 1, 1)))  # the two intervals swap their loads
    assert "burn energy, by moving power out and in at once: ev (50 kWh)" in notes(result)
    assert "burn" not in notes(feeder(**study(CHARGER | {"efficiency": 0.8})))


@pytest.mark.parametrize("limit_kw", [None, 1])
def test_a_cap_that_no_schedule_keeps_is_named(limit_kw):
    tables = study(CHARGER | {"max_kw": 45})
    result = feeder(
        **tables | {"lines": tables["lines"].assign(limit_kw=limit_kw)}, real_time=bool(limit_kw)
    )
    assert result.status == "infeasible"
    assert "ev takes" in result.summary["message"]
    assert result.diagnosis["excess_kw"].sum() == pytest.approx(110 if limit_kw else 20)


def test_storage_shaves_the_peak_of_the_three_phases_together():
    result = feeder(**study(SHOP, BATTERY, base=0.1, peak=[None, 10, None, 10]))
    # 30 kWh come off the peak hour, and take 40 kWh to put back.
    assert result.summary["parts"]["peak"] == pytest.approx(10 * 170)
    assert result.objective == pytest.approx(1700 + 0.1 * 510)
    assert result.storage["discharge_kw"].tolist() == pytest.approx([0, 30, 0, 0])
    booked = result.bill.query("charge == 'peak' and cost > 0")
    assert booked[["period", "quantity"]].to_numpy() == pytest.approx(np.tile([2, 170 / 3], (3, 1)))


def test_idle_storage_stays_idle():
    result = feeder(**study(BATTERY | {"efficiency": 1}, base=0.1))
    assert result.storage[["charge_kw", "discharge_kw"]].max(axis=None) < 1e-7


def test_in_real_time_only_a_rise_of_the_peak_is_charged():
    tables = study(SHOP, BATTERY | {"efficiency": 1, "cost": 0.01}, base=0.1, peak=10)
    tables["profiles"] = pd.DataFrame({"default": [2, 1, 1.5, 0.5]})
    tables["tariff"] = tables["tariff"].head(2)
    result = feeder(**tables, period_hours=2, real_time=True)
    # It starts half full, and the second period stays under the first one's peak without it.
    assert result.storage["discharge_kw"].tolist() == pytest.approx([15, 0, 0, 0])
    assert result.summary["parts"]["peak"] == pytest.approx(1850)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.booleans())
def test_seeded_feeders_pass_their_check(seed, real_time):
    given = with_hardware(random_study(seed, limits=False), seed)
    result = feeder(
        lines=lines_table(given.feeder.network.lines),
        devices=devices_table(given.feeder.devices),
        profiles=pd.DataFrame(given.profiles).drop(columns=""),
        tariff=tariff_table(given.tariffs),
        substation="0",
        step_hours=given.metering.step_hours,
        period_hours=given.metering.period_hours,
        real_time=real_time,
    )
    assert result.status == "infeasible" or check(result)
    if not real_time:
        expected = reference_optimum(given, exact=False)
        assert result.objective == pytest.approx(expected or np.nan, abs=1e-5, nan_ok=True)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hardware") / "out"
    devices = SHOP, CHARGER | {"max_kw": 120}, BATTERY | {"initial_kwh": 10, "cost": 0.01}
    assert feeder(**study(*devices, base=(0.01, 0.5, 0.2, 0.1), peak=0.05), out=folder).solved
    return folder


def test_a_stored_result_passes_its_check_and_runs_again(stored):
    assert check(stored)
    assert feeder(stored).objective == pytest.approx(load_result(stored).objective)
    assert "The energy held in all storage" in (stored / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("table", "column", "value", "condition"),
    [
        ("devices", "max_kw", 90, "device caps"),
        ("devices", "energy_kwh", 20, "storage capacity"),
        ("devices", "initial_kwh", 5, "energy balance of storage"),
        ("devices", "efficiency", 0.9, "energy balance of storage"),
        ("devices", "kw", 5, "storage power"),
        ("devices", "cost", 0.5, "the bill"),
        ("tariff", "peak", 0.06, "the peak charge"),
    ],
)
def test_check_rejects_a_schedule_under_other_terms(stored, table, column, value, condition):
    result = load_result(stored)
    changed = pd.read_csv(result.inputs.tables[table])
    own = "name == 'ev'" if column == "max_kw" else "name == 'cell'"
    changed.loc[changed.eval(own) if table == "devices" else changed.index, column] = value
    result.inputs.tables[table] = changed
    assert condition in str(check(result))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (study(SHOP | {"max_kw": 150}), '150 is below the 200 kW that "shop" .* in interval 2'),
        (study(CHARGER | {"max_kw": -1}), '"max_kw".* is negative'),
        (study(BATTERY | {"energy_kwh": None}), "needs an energy_kwh"),
        (study(BATTERY | {"initial_kwh": 31}), "31 is above energy_kwh"),
        (study(SHOP, peak=[1, 1, 2, 1]), "one price holds for the whole horizon"),
        (study(SHOP, peak=-1), '"peak".* is negative'),
    ],
)
def test_bad_input_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        feeder(**tables)
