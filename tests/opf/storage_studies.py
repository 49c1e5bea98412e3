"""Seeded stores and reserve markets, to add to a study."""

import numpy as np
import pandas as pd


def random_storage(rng, buses, size_mw=20.0):
    """Lossy and lossless, cyclic and with fixed ends."""
    count = int(rng.integers(1, 4))
    power = size_mw * rng.uniform(0.3, 1, count)
    energy = power * rng.uniform(0.5, 3, count)
    is_lossy, is_cyclic = rng.random(count) < 0.75, rng.random(count) < 0.5
    initial = np.where(is_cyclic, np.nan, energy * rng.uniform(0.2, 1, count))
    final = np.minimum(energy, initial + 0.3 * power) * rng.choice([0.5, 1, np.nan], count)
    return pd.DataFrame(
        {
            "bus": rng.choice(buses, count),
            "power_mw": power,
            "energy_mwh": energy,
            "charge_efficiency": np.where(is_lossy, rng.uniform(0.85, 1, count), 1),
            "discharge_efficiency": np.where(is_lossy, rng.uniform(0.85, 1, count), 1),
            "initial_mwh": initial,
            "final_mwh": final,
            "min_mwh": energy * rng.choice([0, 0.1], count),
            "cost": rng.choice([0, 0.5], count),
            "max_mvar": rng.choice([0, 5.0], count),
        }
    )


def with_reserve_market(rng, case, tables):
    """Two areas, with a requirement for the system and one for area 2. Changes `case`."""
    count = len(case["gen"])
    case["bus"][:, 6] = 1 + (np.arange(len(case["bus"])) % 2)
    spare_mw = case["gen"][:, 8].sum() - case["bus"][:, 2].sum()
    reserves = {
        "area": [np.nan, 2],
        "spinning_mw": spare_mw * rng.uniform([0.3, 0.05], [0.8, 0.3]),
        "shortage_price": [rng.choice([np.nan, 40.0]), 25.0],
    }
    offers = {
        "gen": np.arange(count) + 1,
        "spin_mw": rng.choice([np.nan, np.nan, 60.0], count),
        "spin_price": rng.uniform(0, 4, count) * (rng.random(count) < 0.7),
    }
    units = pd.DataFrame(offers).merge(tables.get("units", pd.DataFrame({"gen": []})), "left")
    return tables | {"reserves": pd.DataFrame(reserves), "units": units, "reserve_market": True}
