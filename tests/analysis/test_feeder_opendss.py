import pandas as pd
import pytest

from analysis import check, feeder
from cases import InputError

opendssdirect = pytest.importorskip("opendssdirect")

FLAT = pd.DataFrame({"base": [0.1]})
SCRIPT = """\
New Circuit.t basekv=12.47 bus1=Src MVAsc3=1e6 MVAsc1=1e6
New Line.trunk bus1=Src bus2=Mid r1=1 x1=1 r0=2 x0=2 c1=0 c0=0
New Transformer.ra phases=1 buses=[mid.1 reg.1] kvs=[7.2 7.2] kvas=[900 900] xhl=0.1
New Transformer.rb like=ra buses=[mid.2 reg.2]
New Line.tie bus1=src.1 bus2=reg.1 phases=1 switch=yes
Open Line.tie 2
New Line.spare bus1=src bus2=mid enabled=no
New Transformer.wye phases=1 windings=3 buses=[mid.3 home.1.0 home.0.2] kvs=[7.2 .12 .12]
New Transformer.delta phases=1 windings=3 buses=[mid.2.3 shop.1.0 shop.0.2] kvs=[12.47 .12 .12]
New Line.drop bus1=home.1.2 bus2=meter.1.2 phases=2 r1=0.01 x1=0.01 r0=0.01 x0=0.01
New Capacitor.c bus1=mid kvar=30 kv=12.47
New Load.Mill bus1=mid kw=300 kvar=90 kv=12.47 conn=delta
New Load.pump bus1=reg.2.1 phases=1 kw=60 kvar=30 kv=12.47 conn=delta
New Load.home bus1=meter.1.2 phases=2 kw=9 pf=1 kv=0.208
New Load.shop bus1=shop.1 phases=1 kw=4 pf=1 kv=0.12
Set voltagebases=[12.47 0.208]
CalcVoltageBases
"""


@pytest.fixture
def script(tmp_path):
    def write(more=""):
        path = tmp_path / "my feeder" / "case.dss"
        path.parent.mkdir(exist_ok=True)
        path.write_text(SCRIPT + more + "\n")
        return path

    return write


def test_each_load_counts_on_its_primary_phases(script):
    result = feeder(script(), tariff=FLAT)
    lead = 60 * (0.5 + 0.5 * 3**0.5 / 6)
    expected = [100 + lead, 100 + 60 - lead + 2, 100 + 9 + 2]
    assert result.substation["kw"].tolist() == pytest.approx(expected)
    # With constant-power loads and small losses, OpenDSS agrees phase by phase.
    assert result.power_flow["opendss_kw"].tolist() == pytest.approx(expected, rel=0.01)


def test_the_power_flow_is_opendss_s_own(script):
    dss = opendssdirect.NewContext()
    dss.Text.Commands((SCRIPT + "Solve").splitlines())
    figures = feeder(script(), tariff=FLAT).summary["schemes"]["tariff"]["power_flow"]
    assert figures["losses_kwh"] == pytest.approx(dss.Circuit.Losses()[0] / 1000, abs=0.01)
    total_kw = 373 + sum(figures["mean_difference_kw"].values())
    assert total_kw == pytest.approx(-dss.Circuit.TotalPower()[0], abs=0.01)


def test_devices_change_the_script_s_loads_and_add_to_them(script, tmp_path):
    devices = pd.DataFrame(
        [{"name": "Load.MILL", "kind": "reducible", "cost": 1}]
        + [
            {"name": f"pv{bus}{phases}", "bus": bus, "phases": phases, "kw": 3, "kind": "renewable"}
            for bus, phases in [("Mid", "abc"), ("mid", "ca"), ("mid", "b"), ("meter", "c")]
        ]
    )
    lines = pd.DataFrame({"from": ["MID"], "to": "src", "limit_kw": 120})
    profiles = pd.DataFrame({"default": [1, 0.5]})
    tables = {"devices": devices, "lines": lines, "profiles": profiles, "tariff": FLAT}
    result = feeder(script().parent, **tables, out=tmp_path / "out")
    assert result.substation["kw"].max() == pytest.approx(120)
    flow = result.power_flow
    assert flow["opendss_kw"].tolist() == pytest.approx(flow["kw"].tolist(), rel=0.01)
    assert flow["load_response_kw"].abs().max() < 0.05
    assert check(tmp_path / "out")
    assert feeder(tmp_path / "out").objective == pytest.approx(result.objective)


def test_the_script_s_own_generation_is_read(script):
    more = "New PVSystem.roof bus1=mid kv=12.47 pmpp=30 kva=40\n"
    more += "New Generator.chp bus1=mid kv=12.47 kw=15\nSet loadmult=0.5"
    result = feeder(script(more), tariff=FLAT)
    assert result.substation["kw"].sum() == pytest.approx(373 / 2 - 45)
    assert result.power_flow["opendss_kw"].sum() == pytest.approx(373 / 2 - 45, rel=0.01)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("Close Line.tie 2", "closes a loop on phase a"),
        ("New Load.far bus1=nowhere kw=1", '"far" is disconnected'),
        ("New Load.odd bus1=reg.3 phases=1 kw=1", "a phase that the line to bus reg lacks"),
        ("Redirect missing.dss", "OpenDSS stopped: .*missing.dss"),
        ("Clear", "defines no circuit"),
    ],
)
def test_a_bad_circuit_is_named(script, more, message):
    with pytest.raises(InputError, match=message):
        feeder(script(more), tariff=FLAT)


def test_a_misspelt_load_is_not_taken_for_a_new_device(script):
    with pytest.raises(InputError, match='did you mean "mill"'):
        feeder(script(), tariff=FLAT, devices=pd.DataFrame({"name": ["mil"], "kind": "fixed"}))


def test_a_script_runs_no_shell_command(script, tmp_path):
    opendssdirect.Basic.AllowDOScmd(True)
    try:
        with pytest.raises(InputError, match="may not run shell commands"):
            feeder(script(f"DOScmd touch {tmp_path / 'ran'}"), tariff=FLAT)
    finally:
        opendssdirect.Basic.AllowDOScmd(False)
    assert not (tmp_path / "ran").exists()


def test_a_script_opens_no_editor_and_leaves_no_files(script, tmp_path, monkeypatch):
    editor = tmp_path / "editor"
    editor.write_text(f"#!/bin/sh\ntouch {tmp_path / 'opened'}\n")
    editor.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    path = script(f"Set editor={editor}\nSolve\nShow voltages\nExport powers\nFileEdit case.dss")
    before = set(tmp_path.rglob("*"))
    assert feeder(path, tariff=FLAT).solved
    assert set(tmp_path.rglob("*")) == before
