"""DC studies with stores in PyPSA: python storage_pypsa.py STUDIES.json

Replaces the file with each study's cost and its (period, bus) prices. A store is a `Store` on a bus
of its own, with a `Link` each way: unlike a `StorageUnit`, that can have a least final level.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from dc_pypsa import network_of


def solved(study: dict) -> tuple[float, list]:
    network = network_of({name: np.array(study[name]) for name in study})
    network.snapshot_weightings = network.snapshot_weightings * study["step_hours"]
    buses, periods = list(network.buses.index), len(network.snapshots)
    for store in pd.DataFrame(study["storage"]).itertuples():
        name, bus, is_cyclic = f"store {store.Index}", str(store.bus), np.isnan(store.initial_mwh)
        least = np.full(periods, store.min_mwh)
        final = store.initial_mwh if np.isnan(store.final_mwh) else store.final_mwh
        least[-1] = np.fmax(least[-1], final)
        network.add("Bus", name)
        network.add(
            "Store",
            name,
            bus=name,
            e_nom=store.energy_mwh,
            e_min_pu=least / store.energy_mwh,
            e_cyclic=is_cyclic,
            e_initial=np.nan_to_num(store.initial_mwh),
        )
        into, out = store.charge_efficiency, store.discharge_efficiency
        network.add(
            "Link", f"to {name}", bus0=bus, bus1=name, p_nom=store.power_mw, efficiency=into
        )
        terms = {"p_nom": store.power_mw / out, "marginal_cost": store.cost * out}
        network.add("Link", f"from {name}", bus0=name, bus1=bus, efficiency=out, **terms)
    network.optimize(solver_name="highs", log_to_console=False)
    return network.objective, network.buses_t.marginal_price[buses].to_numpy().tolist()


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(json.dumps([solved(study) for study in json.loads(path.read_text())]))
