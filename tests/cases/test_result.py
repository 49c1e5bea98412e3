"""A result folder appears whole, holds its own study, and replaces nothing but a result."""

import json

import pandas as pd
import pytest

import cases.results.result
from analysis import check, clear
from cases import InputError, load_result
from tests.networks import random_study


@pytest.mark.parametrize("seed", range(4))
def test_a_stored_result_is_exact_and_runs_again(tmp_path, seed):
    result = clear(**random_study(seed), out=tmp_path / "day", report=False)
    stored = load_result(tmp_path / "day")
    assert stored.summary == result.summary
    for name, table in result.tables.items():
        if len(table):
            pd.testing.assert_frame_equal(stored.tables[name], table, check_exact=True)
    assert clear(tmp_path / "day", out=tmp_path / "day", report=False).objective == result.objective
    assert check(tmp_path / "day")


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize("name", ["notes.txt", "study/mine.csv"])
def test_a_users_file_is_never_replaced(tmp_path, earlier, name):
    if earlier:
        clear("case9", out=tmp_path / "day", report=False)
    (tmp_path / "day" / "study").mkdir(parents=True, exist_ok=True)
    (tmp_path / "day" / name).write_text("mine")
    with pytest.raises(InputError, match="not an earlier result"):
        clear("case9", out=tmp_path / "day")
    assert (tmp_path / "day" / name).read_text() == "mine"


@pytest.mark.parametrize(
    ("fault", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, InputError)]
)
def test_a_failed_write_leaves_the_earlier_result(tmp_path, monkeypatch, fault, seen):
    first = clear("case9", out=tmp_path / "day", report=False)

    def failing(table, path):
        raise fault

    monkeypatch.setattr(cases.results.result, "write_table", failing)
    with pytest.raises(seen):
        clear("case14", out=tmp_path / "day", report=False)
    assert load_result(tmp_path / "day").objective == first.objective
    assert [path.name for path in tmp_path.iterdir()] == ["day"]


def test_a_later_format_is_refused(tmp_path):
    clear("case9", out=tmp_path / "day", report=False)
    path = tmp_path / "day" / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match="from a later gridclear"):
        load_result(tmp_path / "day")
