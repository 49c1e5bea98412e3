"""PSS/E RAW files. Expected values follow from the format's definitions, or are MATPOWER's."""

import re
import shutil
import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case30, makeYbus

from analysis import check, clear
from benchmarks.psse import by_psse2mpc, octave
from cases import InputError, load_study
from cases.formats.case_files import read_case

SECTIONS = {
    "BUS": "1,'North, A/1',230,3\n2,'South',115,1,2,3,1,0.9,0,1.06,0.94\n3,'East',13.8,1",
    "LOAD": "2,'1',1,1,1,50,10\n2,'2',0,1,1,99,9",
    "FIXED SHUNT": "",
    "GENERATOR": "1,'1',0,0,Inf,-Inf,1,0,100,0,1,0,0,1,1,100,200,0",
    "BRANCH": "1,2,'1',0,0.1,0,80,90,95\n1,3,'1',0,0.1,0",
    **dict.fromkeys(("TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE"), ""),
    **dict.fromkeys(("IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE"), ""),
    "ZONE": "3,'Coast'",
    **dict.fromkeys(("INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT"), ""),
    "GNE DEVICE": "",
}
OFFERS = pd.DataFrame({"gen": [1], "a": 0.0, "b": 20.0})


def raw(header="0, 100, 33, 0, 0, 60 / a comment", **changed):
    parts = SECTIONS | {
        k.upper().replace("_", " ").replace("TWO ", "TWO-"): v for k, v in changed.items()
    }
    names, text = [*parts, "INDUCTION MACHINE"], f"{header}\nA title\n\n"
    for name, following in pairwise(names):
        text += (
            f"{parts[name]}\n".lstrip("\n") + f"0 / END OF {name} DATA, BEGIN {following} DATA\n"
        )
    return text + "Q\n"


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "case.raw").write_text(text)
        return tmp_path / "case.raw"

    return save


def admittances(case):
    bus, branch = case.bus.copy(), case.branch.copy()
    bus[:, 0], branch[:, :2] = np.arange(len(bus)), case.bus_rows(branch[:, :2])
    return makeYbus(case.base_mva, bus, branch)[0].toarray()


def test_a_raw_file_clears_on_offers_alone(saved, tmp_path):
    path = saved(raw())
    with pytest.raises(InputError, match=r"no costs\. .* give an offers table"):
        clear(path)
    result = clear(tmp_path, offers=OFFERS, out=tmp_path / "day", report=False)
    assert result.objective == pytest.approx(1000)
    assert result.buses.name.tolist() == ["North, A/1", "South", "East"]
    assert result.summary["notes"] == []
    assert check(tmp_path / "day")
    case = read_case(path)
    assert case.bus[1].tolist() == [2, 1, 50, 10, 0, 0, 2, 0.9, 0, 115, 3, 1.06, 0.94]
    assert case.gen[0, 3:5].tolist() == [np.inf, -np.inf]
    assert case.branch[0, 5:8].tolist() == [80, 90, 95]


def test_units_without_an_offer_are_named(saved):
    path = saved(raw(generator="\n".join([SECTIONS["GENERATOR"]] * 3)))
    with pytest.raises(InputError, match="the offers table lacks gen 2, 3"):
        clear(path, offers=OFFERS)


@pytest.mark.parametrize("end", ["0", " 0 / next", "0 / end of this data"])
def test_sections_need_no_comments(saved, end):
    plain = read_case(saved(raw())).as_mpc()
    bare = re.sub(r"(?m)^0 / END OF (?!BUS).*", end, raw())
    np.testing.assert_equal(read_case(saved(bare)).as_mpc(), plain)


def test_revision_35_with_a_switch_and_no_comments(saved):
    ratings = ",".join(["70"] + ["0"] * 11)
    sections = [
        "GENERAL, THRSHZ=0.0001",
        SECTIONS["BUS"],
        "2,'1',1,1,1,50,10,0,0,0,0,1,1,0,8,0,1,''",
        "",
        "1,'1',0,0,90,-90,1,0,0,100,0,1,0,0,1,1,100,200,5",
        f"1,2,'1',0,0.1,0,'Line',{ratings},0,0,0,0,1,1,0",
        f"2,3,'1',0.0002,{ratings},1,1,1,2,'Breaker'",
    ]
    text = "@!IC,SBASE,REV\n0,100,35\n\n\n" + "".join(f"{part}\n0\n" for part in sections) + "Q\n"
    case = read_case(saved(text))
    assert case.bus[:, 2].tolist() == [0, 42, 0]  # less its distributed generation
    assert case.gen[0, 7:10].tolist() == [1, 200, 5]
    assert case.branch[:, [0, 1, 3, 5, 10]].tolist() == [[1, 2, 0.1, 70, 1], [2, 3, 2e-4, 70, 1]]


def test_loads_and_shunts(saved):
    text = raw(
        load="2,'1',1,1,1,50,10,10,5,20,-7",
        fixed_shunt="2,'1',1,2,30\n2,'2',0,9,99",
        switched_shunt="2,1,0,1,1.05,0.95,0,100,'',12,2,10\n3,1,0,0,1.05,0.95,0,100,'',99,2,10",
    )
    study = load_study(saved(text), offers=OFFERS)
    # YQ is negative for an inductive load. The bus is at 0.9 p.u.
    expected = [50 + 10 * 0.9 + 20 * 0.81, 10 + 5 * 0.9 + 7 * 0.81, 2, 42]
    np.testing.assert_allclose(study.case.bus[1:, 2:6], [expected, [0] * 4])
    assert [note[:22] for note in study.notes] == [
        "Bus 2: load that varie",
        "Switched shunts are he",
    ]


@pytest.mark.parametrize(
    ("codes", "impedance", "windings"),
    [
        ("1,1,1,0.002,-0.01", "0.01,0.1,100", (1.05, 0.96)),
        ("2,2,1,0.002,-0.01", "0.02,0.2,200", (241.5, 110.4)),
        (f"3,3,2,2e5,{np.hypot(0.001, 0.005)}", f"4e6,{np.hypot(0.02, 0.2)},200", (1.05, 0.96)),
    ],
)
def test_a_transformer_in_any_units_and_a_line_with_a_reactor(saved, codes, impedance, windings):
    unit = f"1,2,0,'1',{codes},2,'T',1\n{impedance}\n{windings[0]},0,10\n{windings[1]},0"
    found = admittances(
        read_case(saved(raw(branch="1,3,'1',0,0.1,0.4,0,0,0,0,0,0.01,-0.5", transformer=unit)))
    )
    y, t1, t2 = 1 / (0.01 + 0.1j), 1.05 * np.exp(1j * np.radians(10)), 0.96
    expected = [
        [y / abs(t1) ** 2 + 0.002 - 0.01j - 10j + 0.2j, -y / (t1.conjugate() * t2), 10j],
        [-y / (t1 * t2), y / t2**2, 0],
        [10j, 0, -10j + 0.2j + 0.01 - 0.5j],
    ]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("separator", [",", " ", " , "])
@pytest.mark.parametrize(("b_from", "b_to"), [(-0.1, -0.1), (-0.9, 0.9), (0, -0.5), (0.2, 0.3)])
def test_a_lines_shunts_are_not_taken_for_its_charging(saved, separator, b_from, b_to):
    """Charging counts against the line's rating, and a shunt at its bus does not."""
    fields = [1, 3, "'/,'", 0, 0.1, 0.4, 0, 0, 0, 0, b_from, 0, b_to]
    case = read_case(saved(raw(branch="1,2,'1',0,0.1\n" + separator.join(map(str, fields)))))
    assert case.branch[:, 4].tolist() == [0, 0.4]
    assert case.bus[:, 5] == pytest.approx([100 * b_from, 0, 100 * b_to])


def three_windings(status=1, x31=0.25):
    impedances = f"0,0.1,100,0,0.1,50,0,{x31},100,1,0"
    return f"1,2,3,'1',1,2,1,0,0,2,'Star',{status}\n{impedances}\n1,0,0,90\n1,0,0,60\n1,0,0,30"


@pytest.mark.parametrize("x31", [0.25, 0.3])
def test_three_windings_have_their_impedances_between_each_pair(saved, x31):
    path = saved(raw(branch="", transformer=three_windings(x31=x31)))
    z = np.linalg.pinv(admittances(read_case(path)), rcond=1e-12)
    between = [(z[i, i] + z[j, j] - 2 * z[i, j]).imag for i, j in ((0, 1), (1, 2), (2, 0))]
    assert between == pytest.approx([0.1, 0.2, x31], abs=2e-5)
    result = clear(path, offers=OFFERS)
    assert result.branches.limit_mva.tolist() == [90, 60, 30]
    assert result.branches.p_from_mw.tolist() == pytest.approx([50, -50, 0], abs=1e-5)


@pytest.mark.parametrize(("status", "on"), [(0, "000"), (2, "101"), (3, "110"), (4, "011")])
def test_a_winding_out_of_service(saved, status, on):
    case = read_case(saved(raw(transformer=three_windings(status))))
    assert case.branch[2:, 10].tolist() == list(map(int, on))


def test_a_dc_line_is_held_at_its_schedule(saved):
    line = "'D',1,10,30,100\n1,1,25,15,0,0,230\n2,1,25,15,0,0,115"
    result = clear(saved(raw(two_terminal_dc=line)), offers=OFFERS)
    # 300 A through 10 ohms.
    assert result.dclines.p_mw.tolist() == pytest.approx([-30, 29.1])
    assert "held at their scheduled MW" in result.summary["notes"][0]


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ({"facts_device": "'F',2,0,1"}, "FACTS DEVICE data is left out"),
        ({"generator": "1,'1',70"}, "Gen 1: PT and PB are 0 or left out"),
        ({"generator": SECTIONS["GENERATOR"] + ",1,1,0,1,0,1,0,1,2,0.9"}, "WPF is not used"),
        ({"area": "1,1,25,1,'A'"}, "interchanges are not enforced"),
        (
            {
                "transformer": "1,2,0,'1'\n0,0.1\n1,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,1\n1",
                "impedance_correction": "1,0.9,0.5,1.1,2",
            },
            "correction tables are not applied",
        ),
    ],
)
def test_what_is_not_carried_over_has_a_note(saved, change, note):
    assert note in " ".join(load_study(saved(raw(**change)), offers=OFFERS).notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", ": is empty"),
        ("bus,mw\n1,2", ", line 1: is not a PSS/E RAW file"),
        (raw("0, 100 / PSS/E-29"), ", line 1: the file states no revision"),
        (raw("0, 100, 30"), ", line 1: the file is of revision 30"),
        (raw("1, 100, 33"), ", line 1: IC is 1"),
        (raw().partition("1,3,'1'")[0], ": is cut short"),
        (raw(load="2,'1',1,1,1,5x"), ', line 8: field 6 "5x" is not'),
        (raw(branch="1,2,'1',0,0.1\n1,9,'1',0,0.1"), ", line 15: .*unknown bus 9"),
        (raw(vsc_dc_line="'V',1,0.7\n1,1,1,100,1\n2,2,1,50,1"), ": its VSC DC LINE data"),
    ],
    ids=lambda value: value[:30],
)
def test_errors_name_the_place(saved, text, cause):
    with pytest.raises(InputError, match=rf"^case\.raw{cause}"):
        read_case(saved(text))


def test_the_extra_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(InputError, match=r"gridclear\[psse\]"):
        read_case(saved(raw()))


WORDS = st.sampled_from(["", "0", "-1", "1e99", "nan", ",", "'", "/", "\n", "\n0\n", "\nQ\n", "é"])


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 800), st.integers(0, 9), WORDS), min_size=1, max_size=3))
def test_damaged_text_gives_a_case_or_a_clean_error(tmp_path_factory, edits):
    text, path = raw(transformer=three_windings()), tmp_path_factory.getbasetemp() / "case.raw"
    for at, cut, word in edits:
        text = text[:at] + word + text[at + cut :]
    path.write_text(text, encoding="utf-8")
    try:
        assert len(read_case(path).bus)
    except InputError as error:
        assert "case.raw" in str(error)


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_what_matpower_saves_is_read_as_matpower_reads_it(tmp_path):
    octave(tmp_path, "save2psse('a.raw', case30); save2psse('b.raw', case300);")
    for path in (tmp_path / "a.raw", tmp_path / "b.raw"):
        ours, theirs = read_case(path).as_mpc(), by_psse2mpc(path, tmp_path)
        for name in ("bus", "gen", "branch"):
            np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-12)
    a, b = case30()["gencost"][:, 4:6].T
    offers = pd.DataFrame({"gen": np.arange(1, 7), "a": a, "b": b})
    assert clear(tmp_path / "a.raw", offers=offers).objective == pytest.approx(576.89, abs=0.01)
