"""The README's and the manual's examples run, and their links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.command import gridclear

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console|csv|toml)(?: (\S+))?\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    """A block with a file's name after its language is saved under that name."""
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for language, file_name, code in BLOCK.findall(text):
        if file_name:
            Path(file_name).parent.mkdir(exist_ok=True)
            Path(file_name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "console":
            for command in re.findall(r"^\$ gridclear (.*)", code.replace("\\\n", " "), re.M):
                done = gridclear(*shlex.split(command, comments=True), cwd=tmp_path)
                assert done.returncode == 0, f"{command}\n{done.stderr}"
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize(
    ("script", "printed"),
    [
        ("case_script", "576.89 ->"),
        ("ac_against_dc", "lmp_dc"),
        ("lpf_batch", "clear in hours [1, 2"),
    ],
)
def test_an_example_script_runs(script, printed, tmp_path):
    command = [sys.executable, ROOT / "examples" / f"{script}.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert printed in done.stdout
