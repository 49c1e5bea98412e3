"""OpenDSS's devices, against its own solution of the untouched script."""

import numpy as np
import pandas as pd
import pytest

from analysis import check, feeder
from cases import InputError

opendssdirect = pytest.importorskip("opendssdirect")

FLAT = pd.DataFrame({"base": [0.1]})
# So stiff that losses and voltage make no difference.
STIFF = """\
New Circuit.t basekv=12.47 bus1=src MVAsc3=1e8 MVAsc1=1e8
New Line.trunk bus1=src bus2=mid r1=1e-4 x1=1e-4 r0=1e-4 x0=1e-4 c1=0 c0=0
New Load.town bus1=mid kv=12.47 kw=900 pf=0.95
"""
GENERATOR = "New Generator.chp bus1=mid kv=12.47 kw=300"
SHAPE = "New LoadShape.day npts=4 interval=6 mult=[1 0.5 0.25 0]\n"


@pytest.fixture
def script(tmp_path):
    def write(more):
        (tmp_path / "case.dss").write_text(f"{STIFF}{more}\n")
        return tmp_path / "case.dss"

    return write


def own_draw_kw(path, mode="snapshot", steps=1):
    """(interval, phase)."""
    dss = opendssdirect.NewContext()
    dss.Text.Commands([*path.read_text().splitlines(), f"Set mode={mode} number=1"])
    drawn = []
    for _ in range(steps):
        dss.Solution.Solve()
        dss.Circuit.SetActiveElement("Line.trunk")
        drawn.append(dss.CktElement.Powers()[:6:2])
    return np.array(drawn)


def assert_as_opendss(result, expected, by_phase=True):
    for drawn in (result.substation["kw"], result.power_flow["opendss_kw"]):
        drawn = drawn.to_numpy().reshape(-1, 3)
        np.testing.assert_allclose(drawn.sum(axis=1), expected.sum(axis=1), atol=0.05)
        if by_phase:
            np.testing.assert_allclose(drawn, expected, atol=0.05)
    assert "do not explain" not in str(result.summary["notes"])


@pytest.mark.parametrize(
    ("more", "kw"),
    [
        (f"{GENERATOR}\nSet genmult=0.5\nSolve", 750),
        (f"{GENERATOR}\nSet genmult=0.5", 750),
        (f"{GENERATOR} status=fixed\nSet genmult=0.5", 600),
        (f"{SHAPE}{GENERATOR} daily=day\nSolve mode=daily", 600),
        ("New PVSystem.roof bus1=mid kv=12.47 pmpp=500 kva=500 %Pmpp=40", 700),
        ("Set %growth=5\nSet year=11", 900 * 1.05**10),
        ("New Load.mill bus1=mid kv=12.47 kw=300\nSolve\nOpen Load.mill 1 1", 1100),
    ],
)
def test_the_substation_draws_what_opendss_says(script, more, kw):
    result = feeder(script(more), tariff=FLAT)
    assert result.substation["kw"].sum() == pytest.approx(kw)
    assert_as_opendss(result, own_draw_kw(script(more)))


def test_a_load_that_is_opened_before_any_solve_is_read_too(script):
    """OpenDSS's own answer then depends on what lay in memory."""
    result = feeder(
        script("New Load.mill bus1=mid kv=12.47 kw=300\nOpen Load.mill 1 1"), tariff=FLAT
    )
    assert_as_opendss(result, np.array([[300, 400, 400]]))


def random_script(seed, opens=True):
    rng = np.random.default_rng(seed)
    pick = lambda *options: options[rng.integers(len(options))]  # noqa: E731
    points = lambda: " ".join(map(str, rng.uniform(0, 1.2, 24).round(2)))  # noqa: E731
    lines = [
        f"New LoadShape.a npts=24 interval=1 mult=[{points()}]",
        f"New LoadShape.b npts=8 interval=3 mult=[{points()}]",
        "New LoadShape.kw npts=3 hour=[2 11 24] mult=[20 90 35] useactual=yes",
        "New GrowthShape.g npts=2 year=[1 4] mult=[1.1 1.02]",
        "New XYCurve.eff npts=3 xarray=[0.1 0.5 1] yarray=[0.86 0.93 0.97]",
        "New XYCurve.hot npts=2 xarray=[0 100] yarray=[1.2 0.6]",
        "Edit Load.town daily=a",
    ]
    opened = []
    for k in range(8):
        site, conductors = pick(
            ("mid kv=12.47", 4),
            ("mid kv=12.47 conn=delta", 3),
            ("mid.2 phases=1 kv=7.19956", 2),
            ("mid.3.1 phases=1 kv=12.47 conn=delta", 2),
            ("mid.1.2 phases=2 kv=12.47", 3),
        )
        kind, kw = pick("Load", "Load", "Generator", "PVSystem"), rng.integers(20, 300)
        terms = {
            "Load": f"kw={kw} pf=0.9 status={pick('variable', 'fixed', 'exempt')} "
            f"model={pick(1, 2, 4, 5)} {pick('', 'growth=g')} {pick('', '', 'kva=80')}",
            "Generator": f"kw={kw} pf={pick(1, 0.9)} status={pick('variable', 'fixed')}",
            "PVSystem": f"pmpp={kw} kva={kw * pick(0.7, 1.2)} irradiance={pick(0.1, 0.8, 1.1)} "
            f"%pmpp={pick(60, 100)} {pick('', 'effcurve=eff', 'p-tcurve=hot temperature=60')}",
        }[kind]
        shape = pick("", "daily=a", "daily=b", "daily=kw" * (kind == "Load"), "yearly=b")
        lines.append(f"New {kind}.d{k} bus1={site} {terms} {shape} {pick(*[''] * 9, 'enabled=no')}")
        if rng.random() < 0.25 and "enabled" not in lines[-1]:
            lines += [f"Edit Load.d{k} model=2"] * (kind == "Load")
            opened.append(f"Open {kind}.d{k} 1 {rng.integers(conductors + 1)}")
    lines += ["Solve", *opened] * opens  # OpenDSS needs a closed solve first
    lines.append(f"Set loadmult={pick(1, 0.6)} genmult={pick(1, 0.3)} %growth=4 year={pick(0, 6)}")
    return "\n".join([*lines, pick("", "Solve", "Solve mode=daily", "Set mode=yearly")])


@pytest.mark.parametrize("seed", range(30))
def test_seeded_circuits_draw_what_opendss_says(script, seed):
    path = script(random_script(seed))
    assert_as_opendss(feeder(path, tariff=FLAT), own_draw_kw(path))


@pytest.mark.parametrize("seed", range(10))
def test_load_shapes_give_opendss_s_own_day(script, seed):
    path, mode = script(random_script(seed, opens=False)), ["daily", "yearly"][seed % 2]
    result = feeder(path, tariff=pd.DataFrame({"period": [None, 24], "base": 1}), load_shapes=mode)
    varies = "keep their power factor" in str(result.summary["notes"])
    assert_as_opendss(result, own_draw_kw(path, mode, 24), by_phase=not varies)


def test_load_shapes_become_profiles_that_new_devices_may_follow(script, tmp_path):
    more = "New LoadShape.fine npts=2 minterval=30 mult=[1 0.5]\nEdit Load.town daily=fine\n"
    path = script(f"{more}New Load.stock bus1=mid kv=12.47 kw=10 daily=default")
    devices = pd.DataFrame(
        {"name": ["new"], "bus": "mid", "phases": "a", "kw": 8, "profile": "fine"}
    )
    result = feeder(path, tariff=FLAT, devices=devices, load_shapes="daily", out=tmp_path / "out")
    assert (result.summary["intervals"], result.summary["step_hours"]) == (48, 0.5)
    assert result.schedule.query("device == 'new'")["kw"].tolist() == [8, 4] * 24
    assert list(result.inputs.tables["profiles"]) == ["interval", "fine", "loadshape.default"]
    assert check(tmp_path / "out")
    assert feeder(tmp_path / "out").objective == pytest.approx(result.objective)
    assert "only with --load-shapes" in str(feeder(path, tariff=FLAT).summary["notes"])


@pytest.mark.parametrize(
    ("more", "given", "message"),
    [
        ("", {}, "no device of case.dss has a daily shape"),
        ("", {"profiles": pd.DataFrame({"default": [1]})}, "with no profiles table"),
        ("Edit Load.town daily=default", {"step_hours": 5}, "24 h is no whole number"),
    ],
)
def test_load_shapes_that_cannot_be_read_are_refused(script, more, given, message):
    with pytest.raises(InputError, match=message):
        feeder(script(more), tariff=FLAT, load_shapes="daily", **given)


@pytest.mark.parametrize(
    ("more", "named"),
    [
        (
            "New Storage.cell bus1=mid kv=12.47 kwrated=50 kva=50 state=discharging",
            "Storage.cell (-50",
        ),
        ("New Load.wrong bus1=mid.1 phases=1 kv=12.47 kw=90 model=2", "Load.wrong (-60 kW)"),
    ],
)
def test_a_difference_that_losses_and_voltage_do_not_explain_is_named(script, more, named):
    result = feeder(script(more), tariff=FLAT)
    assert f"do not explain {named}" in str(result.summary["notes"])
    figures = result.summary["untouched_circuit"]
    assert figures["opendss_kw"] == pytest.approx(own_draw_kw(script(more)).sum(), abs=0.01)
    assert figures["kw"] + figures["unexplained_kw"] == pytest.approx(
        figures["opendss_kw"], abs=0.1
    )


def test_the_script_s_storage_is_scheduled_once_it_is_named(script):
    path = script("New Storage.cell bus1=mid kv=12.47 kwrated=200 kva=200 kwhrated=100")
    tariff = pd.DataFrame({"period": [1, 2], "base": [0.1, 0.5]})
    result = feeder(path, tariff=tariff, devices=pd.DataFrame({"name": ["cell"]}))
    # By default OpenDSS keeps 20% in reserve, and loses 10% each way.
    drawn = result.power_flow.groupby("interval")["opendss_kw"].sum()
    assert drawn.tolist() == pytest.approx([900 + 80 / 0.9, 900 - 80 * 0.9], abs=0.05)


@pytest.mark.parametrize(("kind", "kw"), [("fixed", 700), ("renewable", 900)])
def test_pv_is_curtailed_in_the_power_flow_unless_it_is_made_fixed(script, kind, kw):
    path = script("New PVSystem.roof bus1=mid kv=12.47 pmpp=200 kva=200")
    devices = pd.DataFrame({"name": ["roof"], "kind": kind})
    result = feeder(path, tariff=pd.DataFrame({"base": [-1]}), devices=devices)
    assert result.power_flow["opendss_kw"].sum() == pytest.approx(kw, abs=0.05)
