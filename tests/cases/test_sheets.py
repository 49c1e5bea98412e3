"""Tables as people save them give the clean table, or a message with the cause."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cases import limits
from cases.errors import InputError
from cases.formats.sheets import read_sheet, read_table, write_table

CLEAN = "hour,scale,30\n1,0.5,1234.5\n2,1.125,-7\n"
VALUES = {"hour": [1, 2], "scale": [0.5, 1.125], "30": [1234.5, -7]}


def profile(source):
    return read_sheet(source, "profile", optional=("hour", "time", "scale"), others="numbers")


def values(sheet):
    return {column: sheet.numbers(column).tolist() for column in sheet.columns}


def saved(folder, text, encoding="utf-8"):
    (folder / "profile.csv").write_bytes(text.encode(encoding))
    return folder / "profile.csv"


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "profile.xlsx")
    return folder / "profile.xlsx"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    assert values(profile(saved(tmp_path, "Zürich\n" + CLEAN, encoding))) == VALUES


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , ").upper().rstrip(),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Load, by hour; 2024\nSource:,hour,book\n\n" + CLEAN.replace("\n", "\n,,\n \n"),
        "# " + CLEAN,
        CLEAN.replace("30", "3.0E+01"),
        ",hour,scale,30.0\n0,1,0.5,1234.5\n1,2,1.125,-7\n",
        '"hour","scale","30"\n"1","0,5","1234,5"\n"2","1,125","-7"\n',
        'hour,scale,30\n1,.5,"1,234.5"\n2,1.125,−7\n',
        "hour;scale;30\n1;0,5;1.234,5\n2;1,125;-7\n",
        "hour;scale;30\n1;5E-1;1\u00a0234,5\n2;1,125;-7\n",
    ],
)
def test_layouts(tmp_path, text):
    assert values(profile(saved(tmp_path, text))) == VALUES


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("scale\n0,5\n1\n", {"scale": [0.5, 1]}),
        ("7\n0,5\n1,5\n", {"7": [0.5, 1.5]}),
        ("Wind\n1,2\n3.5,4\n", {"1": [3.5], "2": [4]}),
        ("hour,scale\n", {"hour": [], "scale": []}),
        ("1;2\n1.234;2.345,5\n", {"1": [1234], "2": [2345.5]}),
    ],
)
def test_small_tables(tmp_path, text, expected):
    assert values(profile(saved(tmp_path, text))) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T\n\nhour,30\n1,2\n\n2,n/a\n", ', row 6, column "30": "n/a" is not a number'),
        ("hour,30\n1,2\n2,nan\n", ', row 3, column "30": "nan" is not a number'),
        ("hour,30\n1,1e999\n", ', row 2, column "30": "1e999" is not a finite number'),
        ("hour,30\n1,1_0\n", ', row 2, column "30": "1_0" is not a number'),
        ("hour,30\n1,\n", ', row 2, column "30": is blank'),
        ("hour;30\n1;1.234\n", ', row 2, column "30": "1.234" is ambiguous'),
        ("hour;30\n1;0,5\n2;1.050\n", ', row 3, column "30": "1.050" is ambiguous'),
        ('hour,30\n1,"1,234"\n', ', row 2, column "30": "1,234" is ambiguous'),
        ("hour,scale\n1,0,5\n", ", row 2: has 3 cells but the header has 2"),
        ('hour,scale\n1,"0.5\n2,1\n', ", row 2: a quotation mark is never closed"),
        ("hour,scael\n1,1\n", ': unknown column "scael"; did you mean "scale"?'),
        ("hr,load\n1,2\n3,4\n", ': unknown column "hr"'),
        ("load\n10,5\n11,2\n", ': unknown column "load"'),
        ("1,0.5\n2,0.7\n", ': unknown column "0.5"'),
        ("hour,30,30.0\n1,1,1\n", ': column "30" appears twice'),
        ("hour,,30\n1,1,1\n", ": column 2 has values but no name"),
        ("\n \n", ": is empty"),
    ],
)
def test_messages(tmp_path, text, message):
    with pytest.raises(InputError, match="^" + re.escape("profile.csv" + message)):
        values(profile(saved(tmp_path, text)))


def test_typed_columns(tmp_path):
    path = saved(tmp_path, "Disco,Must Run,bus,slope\n007,Yes,1.0,-0.2\nNA,,2\n")
    names = {"required": ["disco", "bus"], "optional": ["must_run", "slope", "hour"]}
    sheet = read_sheet(path, "bids", **names)
    assert sheet.text("disco") == ["007", "NA"]
    assert sheet.flags("must_run").tolist() == [True, False]
    assert sheet.integers("bus").tolist() == [1, 2]
    assert sheet.integers("hour", -1).tolist() == [-1, -1]
    assert sheet.numbers("slope", np.inf).tolist() == [-0.2, np.inf]
    with pytest.raises(InputError, match=r'row 2, column "slope": -0\.2 must not be negative'):
        sheet.require(sheet.numbers("slope", 0) >= 0, "slope", "must not be negative")
    with pytest.raises(InputError, match=r"-0\.2 is not a whole number"):
        sheet.integers("slope", 0)
    with pytest.raises(InputError, match='column "price" is missing'):
        read_sheet(path, "bids", required=["price"], others="names")


def test_workbooks(tmp_path, monkeypatch):
    rows = [["Loads"], [], ["Hour", "scale", 30], [1, 0.5, "1234,5"], [], [2, 1.125, -7]]
    assert values(profile(workbook(tmp_path, notes=[["about"]], data=rows))) == VALUES
    assert values(profile(workbook(tmp_path, old=[["scale"], [1]], Profile=rows))) == VALUES
    with pytest.raises(InputError, match="several worksheets"):
        profile(workbook(tmp_path, a=rows, b=rows))
    with pytest.raises(InputError, match="cell B2: the formula has no stored value"):
        profile(workbook(tmp_path, a=[["hour", "scale"], [1, "=1+1"]]))
    with pytest.raises(InputError, match="not a readable"):
        profile(saved(tmp_path, CLEAN).rename(tmp_path / "text.xlsx"))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match=r"unpacked: .* over the limit"):
        profile(workbook(tmp_path, a=rows))


def test_frames_are_read_and_left_alone():
    frame = pd.DataFrame({"Hour": [1, 2], "scale": ["0.5", 1.125], 30: [1234.5, -7]})
    frame = frame.set_index("Hour")
    before = frame.copy()
    sheet = profile(frame)
    sheet.numbers("30")[:] = 0
    assert values(sheet) == VALUES
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(InputError, match='profile, row 2, column "30": is blank'):
        values(profile(pd.DataFrame({"hour": [1, 2], 30: [1, None]})))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=6),
    st.sampled_from([(",", ".", ""), (",", ".", '"'), (";", ",", ""), (";", ",", '"')]),
)
def test_numbers_are_exact_by_the_fast_path_and_the_quoted_one(tmp_path_factory, numbers, style):
    separator, mark, quote = style
    rows = [f"1{separator}{quote}{repr(x).replace('.', mark)}{quote}" for x in numbers]
    path = saved(tmp_path_factory.getbasetemp(), "\n".join([f"hour{separator}scale", *rows]))
    assert profile(path).numbers("scale").tolist() == numbers


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from([*',;\t"\n\n .-:e/012', "hour", "time", "1:00", "2024-01-01"])))
def test_any_text_gives_a_table_or_a_clean_error(tmp_path_factory, pieces):
    try:
        sheet = profile(saved(tmp_path_factory.getbasetemp(), "".join(pieces)))
        assert sorted(sheet.timeline().order) == list(range(len(sheet)))
        assert all(np.isfinite(sheet.numbers(column)).all() for column in sheet.other_columns)
    except InputError as error:
        assert str(error).startswith("profile.csv")


def test_formulas_are_stored_as_text(tmp_path):
    names = ["=1+1", "+1", "-a", "@SUM(A1)", "'=x", "<script>", "a;=1"]
    write_table(pd.DataFrame({"=name": names, "p": -1.5}), tmp_path / "t.csv")
    stored = pd.read_csv(tmp_path / "t.csv")
    assert not any(text[0] in "=+-@" for text in [*stored.columns, *stored.iloc[:, 0]])
    assert stored["p"].tolist() == [-1.5] * len(names)
    assert read_sheet(tmp_path / "t.csv", "t", others="names").text("=name") == names


TEXTS = st.one_of(
    st.sampled_from(["NA", "nan", "007", "1e5", "", "True", "inf", " 1", "'", "=1", "\r"]),
    st.text(st.characters(codec="utf-8", min_codepoint=1), max_size=5),
)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(st.tuples(st.floats(), st.integers(-9, 2**62), st.booleans(), TEXTS), min_size=1))
def test_stored_tables_read_back_exactly(tmp_path_factory, rows):
    frame = pd.DataFrame(rows, columns=["x", "30", "on", "=name, quoted"])
    path = tmp_path_factory.getbasetemp() / "stored.csv"
    for part in (frame, frame[["x"]], frame.iloc[:, 3:]):
        write_table(part, path)
        pd.testing.assert_frame_equal(read_table(path), part, check_exact=True)


@pytest.mark.parametrize("data", [b"", b"a,b\n1,2.5", b"a,b\n1\n", b'a\n"x\n', b"a\n\xff\n"])
def test_damaged_stored_tables(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data)
    with pytest.raises(InputError, match=r"^t\.csv"):
        read_table(tmp_path / "t.csv")
