"""The DC market, and what stands on it: congestion, commitment and equilibrium."""

from dcuc.scripts import rundcopf

__all__ = ["rundcopf"]
