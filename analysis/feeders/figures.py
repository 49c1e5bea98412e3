"""The figures of `summary.json` that follow from one scheme's tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cases.errors import listing


def scheme_figures(tables: Mapping[str, pd.DataFrame], step_hours: float) -> dict[str, Any]:
    draw = tables["substation"].groupby("phase")["kw"]
    devices = tables["schedule"]
    renewable = devices[devices["kind"] == "renewable"]
    offered = renewable["baseline_kw"].sum()
    return {
        "parts": tables["bill"].groupby("charge", sort=False)["cost"].sum().to_dict(),
        "energy_kwh": float(draw.sum().sum() * step_hours),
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


def overload_message(overloads: pd.DataFrame, most: int = 3) -> str:
    """Names the worst of the lines that stay overloaded, with their phases and intervals."""
    ranked = overloads.sort_values("overload_kw", ascending=False, kind="stable")
    faults = []
    for _, rows in ranked.groupby(["line", "phase"], sort=False):
        worst, others = rows.iloc[0], sorted(rows["interval"].iloc[1:])
        faults.append(
            f"line {worst['from']}-{worst['to']}, phase {worst['phase']}, interval "
            f"{worst['interval']} carries {abs(worst['kw']):.6g} kW against a limit of "
            f"{worst['limit_kw']:g} kW" + (f" (over in {listing(others, 5)} too)" if others else "")
        )
    rest = f"; and {len(faults) - most} more in diagnosis.csv" if len(faults) > most else ""
    return f"No schedule keeps the line limits. At best, {'; '.join(faults[:most])}{rest}."
