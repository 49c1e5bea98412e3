"""The `profile` table: the horizon, and each bus's load in every period."""

from cases.study.profile.reading import Profile, read_profile

__all__ = ["Profile", "read_profile"]
