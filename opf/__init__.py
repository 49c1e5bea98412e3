"""The AC welfare OPF, and three-phase feeder scheduling."""

from opf.scripts import runopf

__all__ = ["runopf"]
