"""The DC network: its flows and limits, and its two formulations, by PTDF and by angles."""

from dcuc.network.angles import Angles
from dcuc.network.balance import DcBalance
from dcuc.network.form import DcPoint, LinearForm
from dcuc.network.grid import DcNetwork
from dcuc.network.ptdf import Ptdf

__all__ = ["Angles", "DcBalance", "DcNetwork", "DcPoint", "LinearForm", "Ptdf"]
