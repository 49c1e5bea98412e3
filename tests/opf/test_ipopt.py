"""Builds of Ipopt: none at all, and one that loads a linear solver."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import cyipopt
import pytest
from packaging.requirements import Requirement

from analysis import clear
from opf.solving.ipopt import typed_options

WITHOUT_IPOPT = "import sys; sys.modules['cyipopt'] = None; from analysis.cli import main; main()"
# Enough of MA27 to be loaded. Its analysis reports a failure, which ends the trial solve.
MA27 = """
void ma27id_() {}
void ma27ad_(int *a, int *b, int *c, int *d, int *e, int *f, int *g, int *h, int *i, int *j,
             int *k, double *l, int *info, double *m) { info[0] = -1; }
void ma27bd_() {}
void ma27cd_() {}
"""


def test_without_ipopt_dc_clears_and_ac_names_the_step():
    def run(*arguments):
        command = [sys.executable, "-c", WITHOUT_IPOPT, "clear", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    assert run("ieee30-prds", "--model", "dc").returncode == 0
    refused = run("case9", "--method", "ipopt")
    assert refused.returncode == 2
    assert refused.stderr.startswith("error: this run needs Ipopt")
    assert "conda install -c conda-forge cyipopt" in refused.stderr


def test_a_warm_start_suits_older_cyipopt(monkeypatch):
    class Older(cyipopt.Problem):
        def solve(self, x, **warm):
            given.extend(values for values in warm.values() if values != [])
            return super().solve(x, **warm)

    given = []
    monkeypatch.setattr(cyipopt, "Problem", Older)
    assert clear("ieee30-prds").status == "optimal" and given


@pytest.mark.parametrize(
    ("python", "system", "machine", "has_wheel"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.13", "linux", "aarch64", True),
        ("3.13", "darwin", "arm64", True),
        ("3.13", "win32", "AMD64", True),
        ("3.14", "linux", "x86_64", False),
        ("3.12", "darwin", "x86_64", False),
        ("3.12", "win32", "ARM64", False),
    ],
)
def test_ipopt_is_required_only_where_it_has_a_wheel(python, system, machine, has_wheel):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (ipopt,) = (Requirement(line) for line in project["dependencies"] if "ipopt" in line)
    platform = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    assert ipopt.marker.evaluate(platform) == has_wheel


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_linear_solver_is_tried_with_its_library(tmp_path):
    library = str(tmp_path / "own_hsl.so")
    compiler = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", library]
    subprocess.run(compiler, input=MA27, text=True, check=True)
    options = {"linear_solver": "ma27", "hsllib": library}
    assert typed_options(options | {"max_iter": "9"}) == options | {"max_iter": 9}


def test_a_library_that_cannot_be_loaded_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"linear_solver=ma27; see that it can load .*absent\.so"):
        typed_options({"hsllib": str(tmp_path / "absent.so"), "linear_solver": "ma27"})
