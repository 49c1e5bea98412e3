"""Seeded markets with outages, and a plain LP that holds a whole network for each outage."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from tests.networks import branch, bus, case, gen, polynomial

SCALES = [0.6, 1.0, 0.8]


def secure_study(seed, slope=0.0):
    """Two meshed islands with parallel circuits and phase shifters. Each has an empty bus between
    two branches, an empty bus on a spur, and a unit on a spur."""
    rng, buses, gens, lines, outages = np.random.default_rng(seed), [], [], [], []
    for size in rng.integers(3, 6, 2):
        first, ring = len(buses) + 1, len(buses) + 1 + np.arange(size)
        buses += [bus(k, 3 if k == first else 1, rng.uniform(15, 45), 5) for k in ring]
        between, spur, remote = ring[-1] + 1 + np.arange(3)
        buses += [bus(k) for k in (between, spur, remote)]
        gens += [gen(k, rng.uniform(50, 120)) for k in [*ring, remote]]
        ends = [*zip(ring, np.roll(ring, 1)), (first, ring[-1]), (first, between)]
        ends += [(between, ring[1]), (ring[1], spur), (remote, ring[2])]
        own = [branch(*pair, rng.uniform(0.05, 0.2), 0.004, rng.uniform(30, 70)) for pair in ends]
        own[size][3:6] = own[0][3:6]
        own[1][8:10] = rng.uniform(0.97, 1.03), rng.uniform(-2, 2)
        for line in own:
            line[6:8] = line[5] * rng.choice([0, 0, 0.8, 1.2], 2)
        own[2][5] *= rng.integers(2)
        lines += own
        last = len(lines)
        outages += [([last - 3, last - 2], []), ([last], [len(gens)]), ([], [len(gens) - 1])]
        outages += [(last - rng.choice(len(own), 2, replace=False), [len(gens) - 2] * (size % 2))]
    outages += [([k + 1], []) for k in range(len(lines))] + [([], [1, len(gens)])]
    rows = [
        {"contingency": f"out {name}", kind: number}
        for name, outage in enumerate(outages)
        for kind, numbers in zip(("branch", "gen"), outage)
        for number in numbers
    ]
    costs = [polynomial(slope, rng.uniform(10, 50), 0) for _ in gens]
    return {
        "study": case(buses, gens, lines, costs),
        "contingencies": pd.DataFrame(rows),
        "profile": pd.DataFrame({"scale": SCALES}),
        "demand_bids": pd.DataFrame({"bus": [2, 3], "price": [28, 41], "slope": 0, "max_mw": 15}),
        "storage": pd.DataFrame({"bus": [1, len(buses) - 3], "power_mw": 8, "energy_mwh": 12}),
        "overload_price": [None, 12.0, 300.0][seed % 3],
    }


def networks_after(mpc, table):
    """By name: the branches that stay, and the (unit, unit) outputs after, for each MW before.
    An outage that splits an island has None."""
    ends, at = mpc["branch"][:, :2].astype(int).T - 1, mpc["gen"][:, 0].astype(int) - 1

    def parts(stays):
        graph = sparse.coo_array((np.ones(stays.sum()), ends[:, stays]), (len(mpc["bus"]),) * 2)
        return connected_components(graph, directed=False)[1]

    island, found = parts(np.ones(ends.shape[1], bool)), {}
    for name, rows in table.reindex(columns=["contingency", "branch", "gen"]).groupby(
        "contingency"
    ):
        stays = ~np.isin(np.arange(ends.shape[1]) + 1, rows["branch"])
        runs = ~np.isin(np.arange(len(at)) + 1, rows["gen"])
        used = np.union1d(at[runs], np.flatnonzero(mpc["bus"][:, 2]))
        outputs = np.diag(runs * 1.0)
        for unit in np.flatnonzero(~runs):
            size = mpc["gen"][:, 8] * runs * (island[at] == island[at[unit]])
            outputs[:, unit] = size / max(size.sum(), 1e-9)
        is_whole = len(set(parts(stays)[used])) == len(set(island[used]))
        found[name] = (stays, outputs) if is_whole else None
    return found


def plain_lp(study, contingencies, profile, demand_bids=None, storage=None, overload_price=None):
    """The objective and the (hour, bus) prices, or None. Offers are flat, and stores lossless."""
    mpc, none = study, pd.DataFrame(columns=["bus", "price", "max_mw", "power_mw", "energy_mwh"])
    bids, stores = (none if table is None else table for table in (demand_bids, storage))
    lines, hours, at = mpc["branch"], len(profile), np.eye(len(mpc["bus"]))
    across = at[lines[:, 0].astype(int) - 1] - at[lines[:, 1].astype(int) - 1]
    mw_per_rad = 100 / lines[:, 3] / np.where(lines[:, 8], lines[:, 8], 1)
    emergency = np.where(lines[:, 7], lines[:, 7], np.where(lines[:, 6], lines[:, 6], lines[:, 5]))
    networks = [(np.ones(len(lines), bool), np.eye(len(mpc["gen"])), lines[:, 5])]
    networks += [(*each, emergency) for each in networks_after(mpc, contingencies).values() if each]
    costs, bounds, equal, below = [], [], [], []

    def variables(count, cost, low, high):
        costs.extend(np.broadcast_to(cost, count))
        bounds.extend(zip(np.broadcast_to(low, count), np.broadcast_to(high, count)))
        return np.arange(len(costs) - count, len(costs))

    def placed(numbers):
        return at[:, np.asarray(numbers, int) - 1]

    levels = [variables(len(stores), 0, 0, stores["energy_mwh"]) for _ in range(hours)]
    for scale, before, level in zip(profile["scale"], np.roll(levels, 1, axis=0), levels):
        p = variables(len(mpc["gen"]), mpc["gencost"][:, 5], mpc["gen"][:, 9], mpc["gen"][:, 8])
        taken = variables(len(bids), -bids["price"], 0, bids["max_mw"])
        charged = variables(len(stores), 0, -stores["power_mw"], stores["power_mw"])
        one = np.eye(len(stores))
        equal.append(([(one, level), (-one, before), (-one, charged)], np.zeros(len(stores))))
        for stays, outputs, rating in networks:
            angles, by_angle = variables(len(at), 0, -np.inf, np.inf), mw_per_rad[:, None] * across
            shifted = -mw_per_rad * np.radians(lines[:, 9])
            terms = [(placed(mpc["gen"][:, 0]) @ outputs, p), (-placed(bids["bus"]), taken)]
            terms += [
                (-placed(stores["bus"]), charged),
                (-across[stays].T @ by_angle[stays], angles),
            ]
            equal.append((terms, scale * mpc["bus"][:, 2] + across[stays].T @ shifted[stays]))
            rated = stays & (rating > 0)
            over = variables(rated.sum(), overload_price or 0, 0, np.inf if overload_price else 0)
            for sign in (1, -1):
                terms = [(sign * by_angle[rated], angles), (-np.eye(len(over)), over)]
                below.append((terms, rating[rated] - sign * shifted[rated]))

    def stacked(blocks):
        entries, first = [], 0
        for terms, right in blocks:
            for weights, columns in terms:
                row, column = np.nonzero(weights)
                entries.append((weights[row, column], first + row, columns[column]))
            first += len(right)
        data, *places = map(np.concatenate, zip(*entries))
        matrix = sparse.csr_array((data, places), (first, len(costs)))
        return matrix, np.concatenate([right for _, right in blocks])

    found = linprog(costs, *stacked(below), *stacked(equal), bounds)
    if not found.success:
        return None
    duals = found.eqlin.marginals.reshape(hours, -1)[:, len(stores) :]
    return found.fun, duals.reshape(hours, len(networks), -1).sum(axis=1)
