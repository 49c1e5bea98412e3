"""Seeded small feeders, and a second model of them that shares no code with the first."""

import itertools
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from cases.study.feeder.devices import Device
from cases.study.feeder.network import Line, radial_network
from cases.study.feeder.study import Feeder, FeederStudy, Metering, Tariff

KINDS = ("fixed", "reducible", "removable", "transferable", "renewable")


def random_study(seed, basis="capacity", padding=False, periods=3, limits=True):
    rng = np.random.default_rng(seed)
    pick = lambda *options: options[rng.integers(len(options))]  # noqa: E731
    step, count = pick(0.25, 0.5, 1.0), pick(1, 2, 2)
    lines = [
        Line(str(rng.integers(bus)), str(bus), "abc", pick(np.inf, 32, 55) if limits else np.inf)
        for bus in range(1, 5)
    ]
    profiles = {name: rng.uniform(0.1, 1.4, periods * count) for name in "pqr"}
    devices = []
    for index, kind in enumerate([*KINDS, *rng.choice(KINDS[1:], 3)]):
        moves = kind == "transferable"
        phases = pick("a", "a", "b", "ab", "bc", "ca", "abc")
        devices.append(
            Device(
                f"d{index}",
                str(rng.integers(5)),
                phases,
                kw=rng.uniform(10, 50),
                kind=str(kind),
                profile=pick(*"pqr"),
                kvar=pick(0, rng.uniform(-10, 40)),
                connection="delta" if len(phases) == 2 else "wye",
                max_ratio=pick(0.3, 0.7, 1.0),
                cost=pick(0, 0.01) if moves else pick(0.08, 0.3),
                advance_h=pick(0, 1, 2) * step * moves,
                defer_h=pick(1, 2) * step * moves,
                efficiency=pick(0.8, 1.0) if moves else 1.0,
            )
        )
    lower = rng.uniform(5, 45, (periods, 3))
    sided = (2, periods, 3)
    tariff = Tariff(
        "random",
        rng.uniform(-0.02, 0.12, (periods, 3)),
        rng.uniform(0, 0.1, sided) if padding else rng.uniform(0.1, 0.3, sided),
        rng.uniform(0, 0.3, sided) if padding else rng.uniform(0, 0.05, sided),
        np.array([lower + rng.uniform(0, 20, (periods, 3)), lower]),
        pick(np.full((2, 3), np.nan), rng.uniform(0, 20, (2, 3))),
    )
    feeder = Feeder(radial_network(lines, "0"), tuple(devices))
    return FeederStudy(feeder, profiles, (tariff,), Metering(step, count, basis))


def with_hardware(study, seed):
    """With caps on some devices, scaled twins of those, two batteries and a peak charge."""
    rng = np.random.default_rng(seed)
    devices = []
    for device, asked, free in zip(study.feeder.devices, study.baseline_kw, study.flexible_kw):
        if device.kind != "fixed" and rng.random() < 0.6:
            cap = max(rng.uniform(0.8, 1.2) * asked.max(), (asked - free).max())
            device = replace(device, max_kw=cap)
            sizes = {
                "kw": device.kw / 8,
                "kvar": device.kvar / 8,
                "max_kw": cap * rng.choice([1, 2]) / 8,
            }
            devices.append(replace(device, name=f"{device.name}'", **sizes))
        devices.append(device)
    for name, phases in (("s1", "abc"), ("s2", str(rng.choice(["a", "bc"])))):
        devices.append(
            Device(
                name,
                str(rng.integers(5)),
                phases,
                kw=rng.uniform(5, 30),
                kind="storage",
                profile=str(rng.choice(["", "p"])),
                connection="delta" if len(phases) == 2 else "wye",
                cost=rng.choice([0, 0.01]),
                efficiency=rng.choice([0.85, 1.0]),
                max_kw=rng.choice([8, np.inf]),
                energy_kwh=rng.uniform(4, 25),
                initial_kwh=[None, 0.0, 3.0][rng.integers(3)],
            )
        )
    return replace(
        study,
        feeder=Feeder(study.feeder.network, tuple(devices)),
        profiles=study.profiles | {"": np.ones(study.baseline_kw.shape[1])},
        tariffs=(replace(study.tariffs[0], peak=rng.choice([0.05, 2.0])),),
    )


def phase_power(device):
    """Active power by phase for 1 kW, from phasors rather than the paper's factors."""
    volts = dict(zip("abc", np.exp(-2j * np.pi / 3 * np.arange(3))))
    if len(device.phases) != 2:
        return {x: 1 / len(device.phases) for x in device.phases}
    x, y = device.phases
    current = (1 + 1j * device.kvar / device.kw) / (volts[x] - volts[y])
    return {x: (volts[x] * current).real, y: -(volts[y] * current).real}


def reference_optimum(study, exact=True):
    """The paper's equations, device by device, with every limit. None if infeasible.

    With `exact`, every maximum has binaries. Without, it is the paper's plain LP.
    """
    tariff, metering = study.tariffs[0], study.metering
    count, hours = metering.period_intervals, metering.period_hours
    intervals = count * len(tariff.base)
    eye = np.eye(1200)  # an expression is a vector; the first variable is the constant 1
    one, big = eye[0], 2000
    bounds, rows, cost = [(1, 1, 0)], [], 0 * one

    def variable(most=np.inf, integer=0):
        bounds.append((0, most, integer))
        return eye[len(bounds) - 1]

    def maximum(terms):
        largest = variable()
        rows.extend((largest - term, 0, np.inf) for term in terms)
        if exact:
            picks = [variable(1, 1) for _ in terms]
            rows.append((sum(picks), 1, 1))
            rows.extend((largest - t + big * z, -np.inf, big) for t, z in zip(terms, picks))
        return largest

    above = {line.to_bus: line.from_bus for line in study.feeder.network.lines}
    flow = dict.fromkeys(itertools.product(["0", *above], "abc", range(intervals)), 0 * one)
    for device in study.feeder.devices:
        asked = device.kw * study.profiles[device.profile]
        power = [0 * one for _ in asked]
        if device.kind == "storage":
            held = first = variable(device.energy_kwh)
            for t, rating in enumerate(asked):
                charge, discharge = variable(rating), variable(rating)
                power[t] = charge - discharge
                held = held + metering.step_hours * (device.efficiency * charge - discharge)
                rows += [(held, 0, device.energy_kwh), (charge, 0, device.max_kw)]
                cost = cost + device.cost * metering.step_hours * discharge
            rows.append((held - first, 0, 0))
            if device.initial_kwh is not None:
                rows.append((first, device.initial_kwh, device.initial_kwh))
        for t, kw in enumerate(asked if device.kind != "storage" else ()):
            stays = variable(kw)
            rows.append((stays, kw if device.kind == "fixed" else kw * (1 - device.max_ratio), kw))
            power[t] = power[t] + stays
            cost = cost + device.cost * metering.step_hours * (kw * one - stays)
            if device.kind == "transferable":
                served = stays
                for s in range(intervals):
                    if (
                        s != t
                        and -device.advance_h <= (s - t) * metering.step_hours <= device.defer_h
                    ):
                        arrives = variable()
                        power[s] = power[s] + arrives
                        served = served + device.efficiency * arrives
                rows.append((served, kw, kw))
        rows += [(kw, -np.inf, device.max_kw) for kw in power]
        bus, sign = device.bus, -1 if device.kind == "renewable" else 1
        while bus is not None:
            for (x, share), t in itertools.product(phase_power(device).items(), range(intervals)):
                flow[bus, x, t] = flow[bus, x, t] + sign * share * power[t]
            bus = above.get(bus)
    for line, x, t in itertools.product(study.feeder.network.lines, "abc", range(intervals)):
        rows.append((flow[line.to_bus, x, t], -line.limit_kw, line.limit_kw))

    for (k, x), (side, sign) in itertools.product(enumerate("abc"), enumerate((1, -1))):
        before = tariff.previous_kw[side, k] * one
        for h in range(len(tariff.base)):
            draws = [flow["0", x, t] for t in range(h * count, (h + 1) * count)]
            cost = cost + tariff.base[h, k] * metering.step_hours * sum(draws) / 2  # once a side
            excesses = [sign * (kw - tariff.threshold_kw[side, h, k] * one) for kw in draws]
            if metering.reserve_basis == "energy":
                usage = sum(maximum([0 * one, excess]) for excess in excesses) / count
            else:
                usage = maximum([0 * one, *excesses])
            cost = cost + hours * tariff.reserve[side, h, k] * usage
            if not np.isnan(before).any():
                change = variable()
                rows += [(change - usage + before, 0, np.inf), (change + usage - before, 0, np.inf)]
                cost = cost + hours * tariff.variation[side, h, k] * change
            before = usage

    peak = variable()
    cost = cost + tariff.peak * peak
    rows += [(peak - sum(flow["0", x, t] for x in "abc"), 0, np.inf) for t in range(intervals)]

    least, most, integer = np.array(bounds, dtype=float).T
    matrix, low, high = (np.array(part) for part in zip(*rows))
    found = milp(
        cost[: len(bounds)],
        constraints=LinearConstraint(matrix[:, : len(bounds)], low, high),
        bounds=Bounds(least, most),
        integrality=integer,
        options={"mip_rel_gap": 1e-9},
    )
    assert found.status in (0, 2)
    return found.fun
