"""Unit commitment on the DC network, with load shifting and non-negative prices."""

from dcuc.commitment.model import CommitmentMarket, Schedule
from dcuc.commitment.sequence import Answer, Options, solve_models

__all__ = ["Answer", "CommitmentMarket", "Options", "Schedule", "solve_models"]
