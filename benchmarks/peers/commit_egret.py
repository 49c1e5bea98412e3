"""Plain NCUC in Egret's tight model with lazy shift factors: commit_egret.py DAY.json SECONDS"""

import json
import logging
import sys
import time
from pathlib import Path

from egret.data.model_data import ModelData
from egret.models.unit_commitment import solve_unit_commitment
from pyomo.contrib.appsi.base import LegacySolverInterface

# Egret expects these two of every solver. This one follows changes to the model by itself.
LegacySolverInterface.name = "highs"
LegacySolverInterface.reset = lambda self: None


def series(values):
    return {"data_type": "time_series", "values": values}


def thermal(unit):
    low, on = unit["points"][0][0], unit["initial_h"] > 0
    return {
        "generator_type": "thermal",
        "bus": unit["bus"],
        "p_min": low,
        "p_max": unit["points"][-1][0],
        "p_cost": {
            "data_type": "cost_curve",
            "cost_curve_type": "piecewise",
            "values": unit["points"],
        },
        "startup_cost": [(unit["min_down"], unit["startup"])],
        "shutdown_cost": unit["shutdown"],
        "min_up_time": unit["min_up"],
        "min_down_time": unit["min_down"],
        "initial_status": unit["initial_h"],
        "initial_p_output": low * on,
        "ramp_up_60min": unit["ramp_up"],
        "ramp_down_60min": unit["ramp_down"],
        "startup_capacity": low,
        "shutdown_capacity": low,
        "spinning_capacity": unit["spin"],
        "fuel": "any",
    }


def model_data(day):
    generators = {unit["name"]: thermal(unit) for unit in day["thermal"]}
    for unit in day["renewable"]:
        limits = {"p_min": series(unit["low"]), "p_max": series(unit["high"])}
        generators[unit["name"]] = {"generator_type": "renewable", "bus": unit["bus"], **limits}
    branches = {
        line["name"]: {
            "from_bus": line["from"],
            "to_bus": line["to"],
            "branch_type": "line",
            "reactance": line["x"],
            "resistance": 0.0,
            "charging_susceptance": 0.0,
            **{
                f"rating_{term}": line["limit"] for term in ("long_term", "short_term", "emergency")
            },
            "angle_diff_min": -90,
            "angle_diff_max": 90,
        }
        for line in day["lines"]
    }
    elements = {
        "bus": {bus: {"base_kv": 1.0} for bus in day["load"]},
        "load": {bus: {"bus": bus, "p_load": series(mw)} for bus, mw in day["load"].items()},
        "generator": generators,
        "branch": branches,
    }
    for kind in ("load", "generator", "branch"):
        for element in elements[kind].values():
            element["in_service"] = True
    system = {
        "baseMVA": 100.0,
        "reference_bus": next(iter(day["load"])),
        "reference_bus_angle": 0.0,
        "time_keys": [str(hour + 1) for hour in range(len(day["spinning"]))],
        "time_period_length_minutes": 60,
        "spinning_reserve_requirement": series(day["spinning"]),
        "load_mismatch_cost": 1e6,
        "reserve_shortfall_cost": 1e5,
    }
    return ModelData({"elements": elements, "system": system})


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    started = time.process_time()
    data = model_data(json.loads(Path(sys.argv[1]).read_text()))
    options = {"mip_rel_gap": 0.001, "time_limit": float(sys.argv[2]), "threads": 1}
    solved, results = solve_unit_commitment(
        data, "appsi_highs", solver_tee=False, solver_options=options, return_results=True
    )
    found = {"objective": solved.data["system"]["total_cost"], "bound": results.problem.lower_bound}
    print(json.dumps(found | {"cpu_s": time.process_time() - started}))
