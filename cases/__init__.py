"""What goes in and comes out: studies, their readers, and results."""

from cases.errors import InputError
from cases.results.result import Result, load_result
from cases.study.loading import Study, load_study

__all__ = ["InputError", "Result", "Study", "load_result", "load_study"]
