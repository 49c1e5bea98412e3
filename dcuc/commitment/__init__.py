"""Unit commitment on the DC network, with load shifting and non-negative prices."""

from dcuc.commitment.clock import Clock
from dcuc.commitment.models import Options, Outcome, solve_models
from dcuc.commitment.system import Schedule, System

__all__ = ["Clock", "Options", "Outcome", "Schedule", "System", "solve_models"]
