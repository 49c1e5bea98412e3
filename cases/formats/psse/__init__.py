"""PSS/E RAW files, read by `powerio`, which is the extra `psse`."""

from cases.formats.psse.conversion import read_raw

__all__ = ["read_raw"]
