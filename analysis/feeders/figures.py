"""The figures of `summary.json` that follow from one scheme's tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd


def scheme_figures(tables: Mapping[str, pd.DataFrame], step_hours: float) -> dict[str, Any]:
    draw = tables["substation"].groupby("phase")["kw"]
    devices = tables["schedule"]
    renewable = devices[devices["kind"] == "renewable"]
    offered = renewable["baseline_kw"].sum()
    return {
        "parts": tables["bill"].groupby("charge", sort=False)["cost"].sum().to_dict(),
        "energy_kwh": float(draw.sum().sum() * step_hours),
        "peak_kw": float(tables["substation"].groupby("interval")["kw"].sum().max()),
        "swing_kw": (draw.max() - draw.min()).to_dict(),
        "unused_renewable_share": float(renewable["shed_kw"].sum() / offered) if offered else 0.0,
    }


def power_flow_figures(table: pd.DataFrame, step_hours: float) -> dict[str, Any]:
    """Over the intervals in which the power flow converged."""
    diverged = table.loc[table["opendss_kw"].isna(), "interval"]
    return {
        "losses_kwh": float(table["network_kw"].sum() * step_hours),
        "load_response_kwh": float(table["load_response_kw"].sum() * step_hours),
        "mean_difference_kw": table.groupby("phase")["difference_kw"].mean().to_dict(),
        "vmin_pu": float(table["vmin_pu"].min()),
        "vmax_pu": float(table["vmax_pu"].max()),
        "unconverged_intervals": diverged.unique().tolist(),
    }
