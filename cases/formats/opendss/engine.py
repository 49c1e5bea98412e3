"""An OpenDSS engine that has run a script, and the calls that every reader of it needs."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cases.arrays import Floats
from cases.errors import InputError

Node = tuple[str, int]
_PERMISSIONS = ("AllowDOScmd", "AllowEditor", "AllowForms", "AllowChangeDir")
_LEAST_ITERATIONS = 100


@contextmanager
def compiled(path: Path) -> Iterator[Any]:
    """An OpenDSS engine of its own that has run `path`, with no shell, editor or window."""
    try:
        import opendssdirect
    except ImportError:
        raise InputError(
            f'{path.name}: reading OpenDSS files needs the extra: pip install "gridclear[feeder]"'
        ) from None
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    script = path.resolve()
    # These switches are shared by every engine in the process, so they are put back after.
    before = {name: getattr(opendssdirect.Basic, name)() for name in _PERMISSIONS}
    for name in _PERMISSIONS:
        getattr(opendssdirect.Basic, name)(False)
    dss = opendssdirect.NewContext()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            dss.Basic.DataPath(scratch)  # where the script's Show and Export commands write
            dss.Text.Command(f'Redirect "{script}"')
            if not dss.Basic.NumCircuits():
                raise InputError(f"{path.name}: the script defines no circuit")
            dss.Text.Command("MakeBusList")
            yield dss
    except opendssdirect.DSSException as error:
        cause = " ".join(str(error.args[-1]).split())
        if "DOScmd" in cause:
            cause = "a script may not run shell commands; remove its DOScmd line"
        raise InputError(f"{path.name}: OpenDSS stopped: {cause}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path.name}: OpenDSS met text that is not UTF-8") from None
    finally:
        dss.Basic.ClearAll()
        for name, allowed in before.items():
            if allowed:
                getattr(opendssdirect.Basic, name)(True)


def terminals(dss: Any) -> list[tuple[str, list[int]]]:
    """The active element's bus and nodes at each terminal. Ground is node 0."""
    nodes, count = dss.CktElement.NodeOrder(), dss.CktElement.NumConductors()
    return [
        (bus.split(".")[0].lower(), list(nodes[end * count : (end + 1) * count]))
        for end, bus in enumerate(dss.CktElement.BusNames())
    ]


def to_snapshot(dss: Any) -> None:
    """Leave whatever mode the script ended in, with iterations enough for a large feeder."""
    dss.Text.Command("Set mode=snapshot")
    dss.Solution.MaxIterations(max(dss.Solution.MaxIterations(), _LEAST_ITERATIONS))
    dss.Solution.MaxControlIterations(max(dss.Solution.MaxControlIterations(), _LEAST_ITERATIONS))


def solve(dss: Any) -> bool:
    """Whether the power flow converged. If not, the next one starts afresh."""
    from opendssdirect import DSSException

    try:
        dss.Solution.Solve()
        if dss.Solution.Converged() and np.isfinite(dss.Circuit.TotalPower()).all():
            return True
    except DSSException:  # the controls did not settle
        pass
    dss.Text.Command("Set mode=snapshot")
    return False


def element_kw(dss: Any) -> Floats:
    """What each element takes, in the order of `AllElementNames`."""
    return np.asarray(dss.Circuit.AllElementLosses())[::2]


def admittance(dss: Any) -> np.ndarray:
    """The active element's primitive admittance matrix, in siemens."""
    flat = np.asarray(dss.CktElement.YPrim(), dtype=float).view(complex)
    return flat.reshape(round(len(flat) ** 0.5), -1).T


def number(dss: Any, name: str) -> float:
    """A property of the active element."""
    return float(dss.Properties.Value(name))
