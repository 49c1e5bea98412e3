"""MATPOWER's change tables as profiles. The expected loads are those of `apply_changes`."""

from pathlib import Path

import matpower
import numpy as np
import pytest
from pypower.idx_bus import BUS_AREA, PD, QD, ZONE
from pypower.idx_gen import PG, PMAX, PMIN

from cases import InputError, load_study
from tests.networks import nine_buses

DATA = Path(matpower.__file__).parent / "data"


def study_of(folder, *changes, mpc=None, **given):
    """90, 100 and 125 MW, with 30, 35 and 50 MVAr, at buses 5, 7 and 9. Area 2 is 7 and 9."""
    mpc = mpc or nine_buses()
    mpc["bus"][[6, 8], BUS_AREA] = 2
    body = "".join(f"  {change};\n" for change in changes)
    text = f"function table = changes\ndefine_constants;\ntable = [\n{body}];\n"
    (folder / "changes.m").write_text(text)
    return load_study(mpc, profile=folder / "changes.m", **given)


@pytest.mark.parametrize(
    ("changes", "mw", "mvar"),
    [
        (["CT_TAREALOAD 2 CT_LOAD_ALL_PQ CT_REP 450"], [90, 200, 250], [30, 70, 100]),
        (["CT_TAREALOAD 2 CT_LOAD_ALL_P CT_REP 450"], [90, 200, 250], [30, 35, 50]),
        (["CT_TAREALOAD 2 CT_LOAD_FIX_PQ CT_ADD -45"], [90, 80, 100], [30, 28, 40]),
        (["CT_TLOAD 0 -CT_LOAD_ALL_PQ CT_REL 1/2"], [45, 50, 62.5], [15, 17.5, 25]),
        (["CT_TBUS 0 QD CT_REL 2"], [90, 100, 125], [60, 70, 100]),
        (["CT_TAREABUS 2 PD CT_REP 7"], [90, 7, 7], [30, 35, 50]),
        (
            ["CT_TLOAD 7 CT_LOAD_ALL_PQ CT_REP 200", "CT_TAREALOAD 2 CT_LOAD_ALL_PQ CT_REP 65"],
            [90, 40, 25],
            [30, 14, 10],
        ),
    ],
)
def test_each_label_starts_from_the_case(tmp_path, changes, mw, mvar):
    unchanged = "1 0 CT_TLOAD 0 CT_LOAD_ALL_PQ CT_REL 1"
    study = study_of(tmp_path, *(f"2 0 {change}" for change in changes), unchanged)
    for one in (study, load_study(study)):
        assert one.fixed_mw[:, 4::2] == pytest.approx(np.array([[90, 100, 125], mw]))
        assert one.fixed_mvar[:, 4::2] == pytest.approx(np.array([[30, 35, 50], mvar]))


def test_reactive_load_follows_on_request(tmp_path):
    change = "1 0 CT_TAREALOAD 2 CT_LOAD_ALL_P CT_REP 450"
    assert "--keep-power-factor" in study_of(tmp_path, change).notes[0]
    study = study_of(tmp_path, change, keep_power_factor=True)
    assert study.fixed_mvar[0, 4::2] == pytest.approx([30, 70, 100])


def test_a_dispatchable_load_counts_in_a_total_and_is_never_scaled(tmp_path):
    mpc = nine_buses()
    mpc["gen"][2, [PG, PMIN, PMAX]] = -10, -45, 0
    study = study_of(tmp_path, "1 0 CT_TAREALOAD 1 CT_LOAD_FIX_P CT_REP 100", mpc=mpc)
    assert study.fixed_mw[0, 4] == pytest.approx(55)
    with pytest.raises(InputError, match="scales dispatchable loads"):
        study_of(tmp_path, "1 0 CT_TAREALOAD 1 CT_LOAD_ALL_P CT_REP 100", mpc=mpc)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["1 0 CT_TBRCH 2 BR_STATUS CT_REP 0"], r"change 1 \(label 1\): it is no change of fixed"),
        (["1 0 CT_TBUS 5 BS CT_REP 0"], "no change of fixed load"),
        (["1 0 CT_TLOAD 0 CT_LOAD_DIS_P CT_REL 2"], "no change of fixed load"),
        (["1 0 CT_TLOAD 10 CT_LOAD_ALL_P CT_REL 2"], "bus rows 1 to 9"),
        (["1 0 CT_TLOAD 1 CT_LOAD_ALL_P CT_REP 2"], "no load to scale to 2 MW"),
        (["1 0 CT_TAREALOAD 3 CT_LOAD_ALL_P CT_REL 2"], "no area 3; its areas are 1, 2"),
        (["1 0 CT_TBUS 5 QD CT_REP 1"], "label 1: a profile cannot hold this reactive load"),
        (["1 0 CT_TBUS 5 PD CT_REP 1", "3 0 CT_TBUS 5 PD CT_REP 1"], "label 2 is missing"),
        (["1 0 CT_TBUS 5 PD CT_REP NaN"], "must be finite"),
        (["1 0 CT_TBUS 5 PD CT_REP"], "is not a change table"),
        (["1 0 CT_BUS 5 PD CT_REP 1"], 'line 4: "CT_BUS" is not defined'),
    ],
)
def test_what_a_profile_cannot_hold(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"^changes\.m.*{message}"):
        study_of(tmp_path, *changes)


def test_a_year_whose_areas_are_the_cases_zones():
    year = DATA / "scenarios_ACTIVSg200.m"
    study = load_study(DATA / "case_ACTIVSg200.m", profile=year, days=365)
    assert any("read as the case's zones" in note for note in study.notes)
    bus = study.case.bus
    by_zone = np.bincount(bus[:, ZONE].astype(int), study.fixed_mw[-1])
    assert by_zone[4:] == pytest.approx([208.2, 212, 74.9, 348.2])  # the file's last four rows
    assert study.periods == 24 and (study.fixed_mvar == bus[:, QD]).all()
    assert ((study.fixed_mw > 0) == (bus[:, PD] > 0)).all()
