"""Plain NCUC in PyPSA: commit_pypsa.py DAY.json SECONDS

Spinning reserve and the piecewise-linear costs are added to its model through linopy.
"""

import json
import logging
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import xarray as xr


def network(day):
    net = pypsa.Network()
    net.set_snapshots(range(len(day["spinning"])))
    load, lines = pd.DataFrame(day["load"]), pd.DataFrame(day["lines"]).set_index("name")
    net.add("Bus", load.columns)
    net.add("Load", load.columns, bus=load.columns, p_set=load)
    net.add("Line", lines.index, bus0=lines["from"], bus1=lines["to"], x=lines.x, s_nom=lines.limit)
    for unit in day["renewable"]:
        shares = {
            f"p_{end}_pu": np.array(unit[key]) for end, key in (("min", "low"), ("max", "high"))
        }
        net.add("Generator", unit["name"], bus=unit["bus"], p_nom=1.0, **shares)
    units = pd.DataFrame(day["thermal"]).set_index("name")
    low, high = (units.points.map(lambda points, k=k: points[k][0]) for k in (0, -1))
    net.add(
        "Generator",
        units.index,
        bus=units.bus,
        committable=True,
        p_nom=high,
        p_min_pu=low / high,
        start_up_cost=units.startup,
        shut_down_cost=units.shutdown,
        min_up_time=units.min_up,
        min_down_time=units.min_down,
        up_time_before=units.initial_h.clip(lower=0),
        down_time_before=(-units.initial_h).clip(lower=0),
        ramp_limit_up=(units.ramp_up / high).clip(upper=1),
        ramp_limit_down=(units.ramp_down / high).clip(upper=1),
        ramp_limit_start_up=low / high,
        ramp_limit_shut_down=low / high,
    )
    return net, units


def add_costs_and_reserve(net, units, day):
    model, names = net.model, pd.Index(units.index, name="name")
    p, on = (model[f"Generator-{part}"].sel(name=names) for part in ("p", "status"))

    def by_unit(values):
        return xr.DataArray(np.asarray(values), coords=[names])

    mw, money = np.array(units.points.tolist()).T
    cost = model.add_variables(coords=[net.snapshots, names], name="cost")
    for k, slope in enumerate(np.diff(money, axis=0) / np.diff(mw, axis=0)):
        line = p * by_unit(slope) + on * by_unit(money[k] - slope * mw[k])
        model.add_constraints(cost - line >= 0, name=f"segment {k}")
    spin = model.add_variables(lower=0, coords=[net.snapshots, names], name="spin")
    model.add_constraints(spin - on * by_unit(units.spin) <= 0, name="spin limit")
    model.add_constraints(spin + p - on * by_unit(mw[-1]) <= 0, name="headroom")
    needed = xr.DataArray(day["spinning"], coords=[net.snapshots])
    model.add_constraints(spin.sum("name") >= needed, name="spinning")
    model.objective = model.objective.expression + cost.sum()


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    started = time.process_time()
    day = json.loads(Path(sys.argv[1]).read_text())
    net, units = network(day)
    net.optimize.create_model()
    add_costs_and_reserve(net, units, day)
    options = {"mip_rel_gap": 0.001, "time_limit": float(sys.argv[2]), "threads": 1}
    net.model.solve("highs", io_api="direct", output_flag=False, **options)
    info = net.model.solver_model.getInfo()
    found = {"objective": info.objective_function_value, "bound": info.mip_dual_bound}
    print(json.dumps(found | {"cpu_s": time.process_time() - started}))
