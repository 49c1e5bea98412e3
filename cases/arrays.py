"""Names for the array types that the packages pass around.

The element types are for the reader. NumPy's stubs infer them wrongly for mixed arithmetic (a mask
times a float comes out as a mask), so the checker is told only that these are arrays.
"""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Complexes = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
Records = Any
"""A `numpy.recarray`, whose fields the checker loses as soon as it is indexed."""
