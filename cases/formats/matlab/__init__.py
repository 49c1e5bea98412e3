"""MATPOWER's `.m` and `.mat` case files, read and written without MATLAB or Octave."""

from cases.formats.matlab.binary import read_mat, write_mat
from cases.formats.matlab.interpreter import read_m
from cases.formats.matlab.writer import write_m

__all__ = ["read_m", "read_mat", "write_m", "write_mat"]
