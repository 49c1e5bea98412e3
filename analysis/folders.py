"""Each command's folder, with its `run.py` and `report.py`."""

FOLDERS = {
    "clear": "clearing",
    "commit": "commitment",
    "compare": "comparison",
    "equilibrium": "discos",
    "explain": "congestion",
    "feeder": "feeders",
    "sweep": "sweeps",
}
