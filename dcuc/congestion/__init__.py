"""Each congested line's multiplier, split into the five parts of Sadr and Rajabi Mashhadi."""

from dcuc.congestion.data import PARTS
from dcuc.congestion.decomposition import CONSTANTS, Split

__all__ = ["CONSTANTS", "PARTS", "Split"]
