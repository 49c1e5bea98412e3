"""Flows after an outage, by LODFs, and the pairs of branch and outage that a model must hold."""

from dcuc.security.monitor import Monitor

__all__ = ["Monitor"]
