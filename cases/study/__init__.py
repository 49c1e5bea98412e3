"""A case and its tables as validated arrays, with a module for each table."""

from cases.study.loading import Study, build_study, load_study

__all__ = ["Study", "build_study", "load_study"]
