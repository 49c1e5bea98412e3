"""Put a result folder in place whole, and only over an earlier result."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from cases.errors import InputError, listing

_DESKTOP_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


def check_replaceable(folder: Path) -> None:
    """Refuse a target that holds anything but an earlier result. Call it before a long solve."""
    try:
        nearest = next(p for p in (folder.resolve(), *folder.resolve().parents) if p.exists())
        if not nearest.is_dir():
            raise InputError(f"{folder}: {nearest.name} is a file; --out needs a folder")
        if not os.access(nearest, os.W_OK):
            raise InputError(f"{folder}: no permission to write here")
        if not folder.exists():
            return
        if Path.cwd().is_relative_to(folder.resolve()):
            raise InputError(f"{folder}: --out cannot be the working directory or lie above it")
        ours = _earlier_files(folder)
        foreign = sorted(
            path.relative_to(folder).as_posix()
            for path in (folder.rglob("*") if ours else folder.iterdir())
            if not (ours and path.is_dir() and not path.is_symlink())
            if path.name not in _DESKTOP_LITTER and path.relative_to(folder).as_posix() not in ours
        )
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    if foreign:
        raise InputError(
            f"{folder}: it holds files that are not an earlier result ({listing(foreign, 3)}); "
            "choose another --out, or move them"
        )


def replace_folder(folder: Path, fill: Callable[[Path], None]) -> None:
    """Let `fill` write a new folder beside `folder`, then swap it in."""
    check_replaceable(folder)
    target = folder.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=f".{target.name}-", dir=target.parent))
        new, old = scratch / "new", scratch / "old"
        try:
            new.mkdir()
            fill(new)
            check_replaceable(folder)
            if target.exists():
                target.rename(old)
            new.rename(target)
        finally:
            if old.exists() and not target.exists():  # interrupted between the two renames
                old.rename(target)
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot write the result: {error.strerror}") from None


def _earlier_files(folder: Path) -> set[str]:
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return {"summary.json", *summary["files"]} if "format_version" in summary else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()
