"""Limits on input, far above real use, so that a slip is refused before it fills the memory."""

import stat
from pathlib import Path

from cases.errors import InputError

MAX_FILE_BYTES = 1_000_000_000
MAX_NESTING = 32
MAX_CELLS = 100_000_000
MAX_BUS_PERIODS = 100_000_000
MAX_RUNS = 100_000


def check_bytes(size: int, source: str) -> None:
    """Refuse a file, or what a compressed one unpacks to, that is too large."""
    if size > MAX_FILE_BYTES:
        raise InputError(f"{source}: {size:,} bytes is over the limit of {MAX_FILE_BYTES:,}")


def read_bytes(path: Path) -> bytes:
    """The contents of an ordinary file, whose size is checked first."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is not a file")
        check_bytes(status.st_size, path.name)
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def check_nesting(depth: int, source: str) -> None:
    """Refuse brackets, blocks or structs that lie too deep within one another."""
    if depth > MAX_NESTING:
        raise InputError(f"{source}: nesting is over the limit of {MAX_NESTING} levels")


def check_cells(cells: int, source: str) -> None:
    """Refuse a table or matrix with too many cells."""
    if cells > MAX_CELLS:
        raise InputError(f"{source}: {cells:,} cells is over the limit of {MAX_CELLS:,}")


def check_size(buses: int, periods: int, source: str) -> None:
    """Refuse a study with too many buses × periods."""
    if int(buses) * int(periods) > MAX_BUS_PERIODS:
        raise InputError(
            f"{source}: {buses:,} buses × {periods:,} periods is over the limit of "
            f"{MAX_BUS_PERIODS:,}; split the horizon into shorter studies"
        )


def check_runs(runs: int) -> None:
    """Refuse a sweep with too many runs."""
    if runs > MAX_RUNS:
        raise InputError(
            f"a sweep of {runs:,} runs is over the limit of {MAX_RUNS:,}; use a coarser step"
        )
