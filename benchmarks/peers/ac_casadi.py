"""The AC day in CasADi's Ipopt, with its derivatives: python ac_casadi.py STUDY.npz

It is gridclear's problem, bids included. Without bids one hour is built, and the hours are solved
in turn, each from the last if a trial finds that faster. With bids they are one problem. Building
the problem and its derivatives is timed apart, and is not counted.
"""

import json
import sys
import time

import casadi as ca
import numpy as np
from scipy import sparse

given = np.load(sys.argv[1])
base, bus, scales, bids = float(given["baseMVA"]), given["bus"], given["scales"], given["bids"]
gen, cost = (given[name][given["gen"][:, 7] > 0] for name in ("gen", "gencost"))
branch = given["branch"][given["branch"][:, 10] > 0]
position = {number: k for k, number in enumerate(bus[:, 0])}
OPTIONS = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
PUSHES = ("bound_push", "slack_bound_push", "mult_bound_push")
WARM = {f"ipopt.warm_start_{name}": 1e-6 for name in PUSHES}
WARM |= {"ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-4}


def at(numbers):
    """Sums items into their buses."""
    places = [position[n] for n in numbers], np.arange(len(numbers))
    return ca.DM(sparse.csc_matrix((np.ones(len(numbers)), places), (len(bus), len(numbers))))


def one_hour():
    """Its cost and rows as a function of its variables and load, and the bounds of both."""
    sizes = len(bus), len(bus), len(gen), len(gen), len(bids)
    x, scale = ca.SX.sym("x", sum(sizes)), ca.SX.sym("scale")
    va, vm, p, q, drawn = ca.vertsplit(x, np.cumsum([0, *sizes]).tolist())
    start, end, series = at(branch[:, 0]), at(branch[:, 1]), 1 / (branch[:, 2] + 1j * branch[:, 3])
    tap = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
    own, across = series + 0.5j * branch[:, 4], (start - end).T @ va
    vf, vt = start.T @ vm, end.T @ vm
    real, imag = vf * vt * ca.cos(across), vf * vt * ca.sin(across)

    def flow(v, y_own, y_far, turn):
        return (
            y_own.real * v**2 + y_far.real * real + y_far.imag * turn,
            -y_own.imag * v**2 + y_far.real * turn - y_far.imag * real,
        )

    pf, qf = flow(vf, own / abs(tap) ** 2, -series / tap.conj(), imag)
    pt, qt = flow(vt, own, -series / tap, -imag)
    bidders, bidding = at(bids[:, 0]), bus[[position[n] for n in bids[:, 0]]]
    fixed = scale * (1 - bidders @ ca.DM(bids[:, 3])) / base if len(bids) else scale / base
    load_p = fixed * bus[:, 2] + bus[:, 4] / base * vm**2
    load_q = fixed * bus[:, 3] - bus[:, 5] / base * vm**2
    money = ca.sum1(cost[:, 4] * (base * p) ** 2 + cost[:, 5] * base * p + cost[:, 6])
    if len(bids):
        load_p += bidders @ drawn
        load_q += bidders @ (drawn * (bidding[:, 3] / bidding[:, 2]))
        money -= ca.sum1(bids[:, 1] * base * drawn - bids[:, 2] / 2 * (base * drawn) ** 2)
    rows = ca.vertcat(
        start @ pf + end @ pt + load_p - at(gen[:, 0]) @ p,
        start @ qf + end @ qt + load_q - at(gen[:, 0]) @ q,
        *(pf**2 + qf**2, pt**2 + qt**2, across),
    )
    zero, free = np.zeros(2 * len(bus)), np.where(bus[:, 1] == 3, 0, np.inf)
    most = np.tile(np.where(branch[:, 5] > 0, (branch[:, 5] / base) ** 2, np.inf), 2)
    bounds = {
        "lbx": np.r_[-free, bus[:, 12], gen[:, 9] / base, gen[:, 4] / base, np.zeros(len(bids))],
        "ubx": np.r_[free, bus[:, 11], gen[:, 8] / base, gen[:, 3] / base, [np.inf] * len(bids)],
        "lbg": np.r_[zero, -np.inf * most, np.radians(branch[:, 11])],
        "ubg": np.r_[zero, most, np.radians(branch[:, 12])],
    }
    flat = np.r_[0 * bus[:, 0], 1 + 0 * bus[:, 0], np.zeros(sum(sizes[2:]))]
    energy = bids[:, 3] * bidding[:, 2] * scales.sum() / base
    return ca.Function("hour", [x, scale], [money, rows]), bounds | {"x0": flat}, energy


def from_last(found):
    return {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}


def separate(hour, bounds):
    x, scale = ca.SX.sym("x", len(bounds["x0"])), ca.SX.sym("scale")
    problem = dict(zip("fg", hour(x, scale)), x=x, p=scale)
    cold, warm = (ca.nlpsol("hour", "ipopt", problem, OPTIONS | more) for more in ({}, WARM))
    use_warm = False
    if len(scales) > 1:
        ticks, first = [time.perf_counter()], cold(p=scales[0], **bounds)
        ticks.append(time.perf_counter())
        warm(p=scales[1], **bounds | from_last(first))
        use_warm = time.perf_counter() - ticks[1] < ticks[1] - ticks[0]

    def run():
        objective, failed, last = 0.0, 0, {}
        for each in scales:
            solver = warm if last else cold
            found = solver(p=each, **bounds | last)
            objective, failed = (
                objective + float(found["f"]),
                failed + (not solver.stats()["success"]),
            )
            last = from_last(found) if use_warm and solver.stats()["success"] else {}
        return {"objective": objective, "failed": failed, "warm": use_warm}

    return run


def together(hour, bounds, energy):
    x = ca.MX.sym("x", len(bounds["x0"]), len(scales))
    money, rows = hour.map(len(scales))(x, scales[None])
    drawn = ca.sum2(x[-len(bids) :, :])
    problem = {"x": ca.vec(x), "f": ca.sum2(money), "g": ca.vertcat(ca.vec(rows), drawn)}
    solver = ca.nlpsol("day", "ipopt", problem, OPTIONS | {"expand": True})
    bounds = {name: np.tile(values, len(scales)) for name, values in bounds.items()}
    bounds["lbg"], bounds["ubg"] = (
        np.r_[bounds["lbg"], -np.inf * energy],
        np.r_[bounds["ubg"], energy],
    )

    def run():
        objective = float(solver(**bounds)["f"])
        return {"objective": objective, "failed": len(scales) * (not solver.stats()["success"])}

    return run


began = time.perf_counter()
hour, bounds, energy = one_hour()
run = together(hour, bounds, energy) if len(bids) else separate(hour, bounds)
wall, cpu = time.perf_counter(), time.process_time()
figures = run() | {"building": wall - began}
print(json.dumps(figures | {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}))
