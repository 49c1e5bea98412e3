"""MATPOWER's `.m` and `.mat` case files, read and written without MATLAB or Octave."""

from cases.formats.matlab.binary import read_mat, write_mat
from cases.formats.matlab.loadcase import can_be_saved
from cases.formats.matlab.source import read_m
from cases.formats.matlab.writer import write_m

__all__ = ["can_be_saved", "read_m", "read_mat", "write_m", "write_mat"]
