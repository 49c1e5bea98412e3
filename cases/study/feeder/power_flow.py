"""A schedule run through OpenDSS's power flow, for the losses and voltages that the model omits.

The intervals are solved in turn on a newly compiled circuit, so each regulator and capacitor
starts from where the interval before left it, and a schedule always gives the same voltages.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cases.arrays import Floats, Ints
from cases.formats.opendss import Circuit
from cases.formats.opendss.engine import compiled, element_kw, solve, terminals, to_snapshot
from cases.study.feeder.network import PHASES
from cases.study.feeder.sensitivity import Linearisation, Network
from cases.study.feeder.steering import steer
from cases.study.feeder.study import Feeder


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """Each array is NaN in the intervals where the power flow did not converge."""

    draw_kw: Floats  # (phase, interval), as are the next three
    devices_kw: Floats  # what the devices really take, on the phases that the model gives them
    vmin_pu: Floats
    vmax_pu: Floats
    nodes: list[str]  # those beyond the substation that have a base voltage
    v_pu: Floats  # (node, interval), to ground
    linearisations: dict[int, Linearisation]  # by interval, if they were asked for

    @property
    def converged(self) -> np.ndarray:
        return ~np.isnan(self.draw_kw[0])


def run_power_flow(
    circuit: Circuit, feeder: Feeder, power_kw: Floats, linearise: bool = False
) -> PowerFlow:
    """Solve each interval of `power_kw`, by (device, interval), in turn."""
    consumed_kw = feeder.column("sign")[:, None] * power_kw
    count, linearisations = power_kw.shape[1], {}
    with compiled(circuit.path) as dss:
        to_snapshot(dss)
        dss.Text.Command("Set loadmult=1 year=0")  # the devices' powers include both
        for element in circuit.opened:  # what is left of each gets a stand-in
            dss.Circuit.Disable(element)
        solve(dss)
        steered = [steer(dss, circuit, d, i, consumed_kw[i]) for i, d in enumerate(feeder.devices)]
        elements = [element for element, _ in steered]
        dss.Text.Command("MakeBusList")
        measure = _meter(dss, circuit, feeder, elements)
        nodes, watched, on_phase = _nodes(dss, circuit)
        network = Network(dss, feeder, elements, nodes) if linearise else None
        kw, v_pu = np.full((2, 3, count), np.nan), np.full((len(nodes), count), np.nan)
        set_kw, converged = np.full(len(elements), np.nan), False
        for t, wanted_kw in enumerate(consumed_kw.T):
            changed = np.flatnonzero(wanted_kw != set_kw).tolist()
            for index in changed:
                steered[index][1](float(wanted_kw[index]))
            set_kw = wanted_kw
            if converged := solve(dss) if changed else converged:
                kw[:, :, t] = measure()
                v_pu[:, t] = np.asarray(dss.Circuit.AllBusMagPu())[watched]
                if network:
                    linearisations[t] = network.linearised(dss, power_kw[:, t], v_pu[:, t])
    vmin, vmax = (
        np.array([extreme(v_pu[on], 0) if on.any() else np.full(count, np.nan) for on in on_phase])
        for extreme in (np.min, np.max)
    )
    return PowerFlow(kw[0], kw[1], vmin, vmax, nodes, v_pu, linearisations)


def _meter(dss: Any, circuit: Circuit, feeder: Feeder, elements: list[str]) -> Callable[[], Floats]:
    """A function that reads `draw_kw` and `devices_kw` off the present solution."""
    shares, substation = feeder.column("shares").T, circuit.topology.substation
    at_substation = feeder.column("bus") == substation
    position = {name.lower(): index for index, name in enumerate(dss.Circuit.AllElementNames())}
    own = [position[element.lower()] for element in elements]

    def measure() -> Floats:
        taken_kw = element_kw(dss)[own]
        draw_kw = shares @ (taken_kw * at_substation)
        for element in circuit.topology.outlets:
            dss.Circuit.SetActiveElement(element)
            nodes = [(bus, node) for bus, numbers in terminals(dss) for node in numbers]
            for (bus, node), kw in zip(nodes, dss.CktElement.Powers()[::2]):
                if bus == substation and 1 <= node <= 3:
                    draw_kw[node - 1] += kw
        return np.vstack([draw_kw, shares @ taken_kw])

    return measure


def _nodes(dss: Any, circuit: Circuit) -> tuple[list[str], Ints, np.ndarray]:
    """The watched nodes: their names, their places in OpenDSS's list, and (phase, node) flags."""
    without_base = set(circuit.topology.without_base)
    names, places, phases = [], [], []
    for index, name in enumerate(dss.Circuit.AllNodeNames()):
        bus, _, node = name.rpartition(".")
        if bus not in without_base and (own := circuit.topology.phase_of.get((bus, int(node)))):
            names.append(name)
            places.append(index)
            phases.append(own)
    on_phase = np.array([[x in own for own in phases] for x in PHASES], dtype=bool)
    return names, np.array(places, dtype=np.int64), on_phase
