"""Scheduling a radial feeder's flexible devices under a decoupled substation tariff.

The model is that of Sun, Minot, Nikovski, Hashimoto, Takano and Takaguchi (MERL TR2016-118).
`problem.py` lists its parts, `solve.py` solves it, and `bill.py` prices a schedule without it.
`voltages.py` solves it again and again, until a power flow confirms the voltage limits.
"""
