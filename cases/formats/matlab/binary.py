"""Cases in `.mat` files."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cases.errors import InputError
from cases.formats.matlab.elements import checked_contents
from cases.formats.matlab.loadcase import MAX_DENSE_CELLS, case_among, matlab_struct
from cases.formats.matlab.values import cell_array
from cases.limits import read_bytes

_OBJECT = "<MATLAB object>"


def read_mat(path: Path) -> dict[str, Any]:
    """The case in a `.mat` file that holds `mpc` or bare matrices, as `loadcase` gives it."""
    from scipy.io import loadmat

    path = Path(path)
    data = read_bytes(path)
    if b"\x89HDF" in (data[:4], data[512:516]) or data.startswith((b"# Created by", b"Octave-1")):
        raise InputError(f"{path.name}: this kind of .mat file is not read; save it with -v7")
    try:
        with warnings.catch_warnings():
            # SciPy only warns of a variable that it cannot read.
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", DeprecationWarning)
            stored = loadmat(io.BytesIO(checked_contents(data, path.name)))
        variables = {k: _value(v) for k, v in stored.items() if not k.startswith("__")}
    except InputError:
        raise
    except Exception:  # SciPy has no one error for a damaged file
        raise InputError(f"{path.name}: is damaged, or is not a .mat file") from None
    return case_among(variables, path.name)


def _value(stored: Any) -> Any:
    if stored is None:
        return {}
    if hasattr(stored, "toarray"):
        if stored.shape[0] * stored.shape[1] > MAX_DENSE_CELLS:
            return stored
        stored = stored.tocsc()
        stored.check_format(full_check=True)
        return stored.toarray()
    if type(stored) is not np.ndarray:
        return _OBJECT
    if stored.dtype.names:
        names = stored.dtype.names
        items = [{name: _value(item[name]) for name in names} for item in stored.flat]
        return items[0] if len(items) == 1 else cell_array(items, (len(items), 1))
    if stored.dtype.kind == "U":
        rows = stored.ravel().tolist()
        if len(rows) > 1:
            return cell_array([row.rstrip() for row in rows], (len(rows), 1))
        return "".join(rows)
    if stored.dtype.kind == "O":
        if stored.size == 1 and stored.item() is None:
            return {}
        items = [_value(item) for item in stored.flat]
        return cell_array(items, (len(stored), -1) if items else (0, 0))
    return stored


def write_mat(mpc: Mapping[str, Any], path: Path) -> None:
    """Write every field, as the struct `mpc`."""
    from scipy.io import savemat

    struct = matlab_struct(mpc, Path(path).name)
    with Path(path).open("wb") as file:
        savemat(file, {"mpc": struct}, long_field_names=True, do_compression=True)
