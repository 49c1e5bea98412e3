"""`commit`: unit commitment with load shifting and non-negative prices."""
