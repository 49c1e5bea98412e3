"""The bundled studies."""

import os
import shutil
from pathlib import Path

import pandas as pd

from cases.errors import InputError, suggestion
from cases.study.inputs import EXAMPLES, example_names


def example(name: str | None = None, out: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """List the bundled studies, or copy the one named to the new folder `out` (default: `name`).

    Returns `name`, `description` and `folder` for each study listed or copied.
    """
    names = example_names()
    if name is None:
        return _listing(names, [EXAMPLES / name for name in names])
    if name not in names:
        raise InputError(f'there is no example "{name}"; {suggestion(name, names)}')
    folder = Path(name if out is None else out)
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder}: it exists already; choose a new folder")
        folder.mkdir(parents=True, exist_ok=True)
        for path in (EXAMPLES / name).iterdir():
            shutil.copyfile(path, folder / path.name)  # not the modes: an install may be read-only
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    return _listing([name], [folder])


def _listing(names: list[str], folders: list[Path]) -> pd.DataFrame:
    """An example's description is the heading of its README."""
    readmes = [(folder / "README.md").read_text(encoding="utf-8") for folder in folders]
    headings = [text.splitlines()[0].lstrip("# ") for text in readmes]
    return pd.DataFrame({"name": names, "description": headings, "folder": folders})
