"""The DC market: minimise generation cost less the bids' benefit, over the horizon."""

from dcuc.market.clearing import clear_dc
from dcuc.network import DcNetwork

__all__ = ["DcNetwork", "clear_dc"]
