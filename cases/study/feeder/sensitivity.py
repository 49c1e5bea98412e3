"""How node voltages change with the devices' powers, about a solved OpenDSS power flow.

With Y the network's admittance, τ the regulators' taps and p the devices' powers:

    Y(τ)·V + I(V, p) = the source's current          each regulator's relay reading is constant

A device's branch at voltage u draws conj(s/u), where s = P·|u|^a + jQ·|u|^b in per unit of its
rating. Both equations are linearised in the real and imaginary parts of V. One sparse factorisation
then gives a node's sensitivity to every device by one solve with the transpose.

Taps are treated as continuous. They move in steps and within a dead band, so the sensitivities
with the taps held are offered too. Capacitors are held, and inverters keep their power factor.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cases.arrays import Floats, Ints
from cases.formats.opendss.engine import admittance, number, terminals
from cases.formats.opendss.wiring import read_wiring
from cases.study.feeder.regulators import Regulator, Response
from cases.study.feeder.study import Feeder

_EXPONENTS = {2: (2, 2), 3: (0, 2), 5: (1, 1), 7: (0, 2)}  # of P and Q, by a load's model
_CVR, _ZIP = 4, 8


class Network:
    """What does not change from one interval to the next. Ground is the last node."""

    def __init__(self, dss: Any, feeder: Feeder, elements: list[str], watched: list[str]) -> None:
        dss.Solution.BuildYMatrix(2, True)
        self._position = {name.lower(): k for k, name in enumerate(dss.Circuit.YNodeOrder())}
        self.size = len(self._position)
        self.watched = np.array([self._position[name] for name in watched], dtype=np.int64)
        self._read_branches(dss, feeder, elements)

        controls = [control.Name() for control in dss.RegControls]
        controls = controls if dss.Solution.ControlMode() >= 0 else []
        regulators = [Regulator(dss, name, lambda: self._nodes(dss)) for name in controls]
        self._regulators = list({one.transformer: one for one in regulators}.values())
        self._switched = [f"Transformer.{one.transformer}" for one in self._regulators]
        self._switched += [f"Capacitor.{one.Name()}" for one in dss.Capacitors]
        whole = sparse.csc_array(dss.YMatrix.getYsparse(), shape=(self.size, self.size))
        self.fixed = whole - self._admittance(dss, elements + self._switched)

    def linearised(self, dss: Any, power_kw: Floats, v_pu: Floats) -> "Linearisation":
        volts = np.asarray(dss.Circuit.YNodeVArray(), dtype=float).view(complex)
        found = (one.response(dss, np.append(volts, 0)) for one in self._regulators)
        switched = self._admittance(dss, self._switched)
        return Linearisation(self, power_kw, v_pu, volts, switched, [r for r in found if r])

    def _nodes(self, dss: Any) -> Ints:
        names = (f"{bus}.{node}" for bus, nodes in terminals(dss) for node in nodes)
        return np.array([self._position.get(name, self.size) for name in names])

    def _admittance(self, dss: Any, elements: list[str]) -> sparse.csc_array:
        parts = [(np.zeros(0, complex), np.zeros(0, int), np.zeros(0, int))]
        for element in elements:
            dss.Circuit.SetActiveElement(element)
            nodes = self._nodes(dss)
            parts.append(
                (admittance(dss).ravel(), nodes.repeat(len(nodes)), np.tile(nodes, len(nodes)))
            )
        values, rows, columns = map(np.concatenate, zip(*parts))
        return sparse.csc_array((values, (rows, columns)), shape=(self.size + 1,) * 2)[:-1, :-1]

    def _read_branches(self, dss: Any, feeder: Feeder, elements: list[str]) -> None:
        ends, owner, per_kw, terms = [], [], [], []
        for index, (device, element) in enumerate(zip(feeder.devices, elements)):
            dss.Circuit.SetActiveElement(element)
            wiring, nodes = read_wiring(dss), self._nodes(dss)
            ratio = device.kvar / device.kw if device.kw else 0.0
            own = [wiring.rated_volts, number(dss, "vminpu"), number(dss, "vmaxpu")]
            own += _exponents(dss, wiring.kind)
            for branch in wiring.branches:
                ends.append(nodes[list(branch)])
                owner.append(index)
                per_kw.append(1000 * device.sign * complex(1, ratio) / wiring.phases)
                terms.append(own)
        count = len(ends)
        entries = np.tile([1.0, -1.0], count), (np.arange(count).repeat(2), np.ravel(ends))
        self.across = sparse.csr_array(entries, shape=(count, self.size + 1))[:, :-1]
        self.owner, self.va_per_kw = np.array(owner), np.array(per_kw)
        self.rated_volts, self.vmin_pu, self.vmax_pu, *self.exponents = np.array(terms).T


def _exponents(dss: Any, kind: str) -> list[float]:
    model = int(number(dss, "model"))
    if kind == "load" and model == _CVR:
        return [number(dss, "cvrwatts"), number(dss, "cvrvars")]
    if kind == "load" and model == _ZIP:
        shares = np.array(dss.Properties.Value("zipv").strip("[] ").replace(",", " ").split())
        return list(shares[:6].astype(float).reshape(2, 3) @ [2, 1, 0])
    return list(_EXPONENTS.get(model, (0, 0)) if kind == "load" or model == 2 else (0, 0))


@dataclass(frozen=True, eq=False)
class Linearisation:
    """One interval's solution. It is light, and `Sensitivities` does the work."""

    network: Network
    power_kw: Floats  # by device
    v_pu: Floats  # by watched node
    volts: np.ndarray
    switched: sparse.csc_array
    regulators: list[Response]


class Sensitivities:
    """In p.u. per kW. Vectors over the nodes hold the real parts, and then the imaginary."""

    def __init__(self, at: Linearisation) -> None:
        network, self._at = at.network, at
        across, size = network.across, network.size
        per_kw, direct, mirrored = _branch_currents(at)
        direct = network.fixed + at.switched + across.T @ sparse.diags_array(direct) @ across
        mirrored = across.T @ sparse.diags_array(mirrored) @ across
        plus, minus = direct + mirrored, direct - mirrored
        blocks = [[plus.real, -minus.imag], [plus.imag, minus.real]]
        self._factors = splu(sparse.block_array(blocks, format="csc"))
        shape = len(per_kw), len(at.power_kw)
        drawn = across.T @ sparse.csr_array((per_kw, (np.arange(shape[0]), network.owner)), shape)
        self._drawn = sparse.vstack([drawn.real, drawn.imag], format="csr")

        currents, relays = np.zeros((2, size + 1, len(at.regulators)), complex)
        for k, one in enumerate(at.regulators):
            np.add.at(currents[:, k], one.nodes, one.current)
            np.add.at(relays[:, k], one.nodes, one.relay)
        self._by_tap = -self._factors.solve(_split(currents[:-1]))
        relays = _split(relays[:-1].conj())
        own = np.diag([one.relay_per_tap for one in at.regulators])
        relay_per_kw = -(self._drawn.T @ self._factors.solve(relays, "T")).T
        self._taps_per_kw = -np.linalg.pinv(relays.T @ self._by_tap + own, 1e-4) @ relay_per_kw

        volts, rows = at.volts[network.watched], np.arange(len(network.watched))
        scale = at.v_pu / np.maximum(np.abs(volts), 1e-9) ** 2
        radial = sparse.csr_array((scale * volts, (rows, network.watched)), (len(rows), size))
        self._magnitudes = sparse.hstack([radial.real, radial.imag], format="csr")

    def of(self, node: int) -> Floats:
        """(2, device): of a watched node, with the regulators acting, and with their taps held."""
        wanted = self._magnitudes[[node]].toarray()[0]
        held = -(self._drawn.T @ self._factors.solve(wanted, "T"))
        return np.array([held + wanted @ self._by_tap @ self._taps_per_kw, held])

    def rise_pu(self, change_kw: Floats) -> Floats:
        """At every watched node, with the regulators acting."""
        held = -self._factors.solve(self._drawn @ change_kw)
        return self._magnitudes @ (held + self._by_tap @ (self._taps_per_kw @ change_kw))


def _branch_currents(at: Linearisation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The change of each branch's current per kW of its device, per du, and per conj(du)."""
    network = at.network
    u = network.across @ at.volts
    u = np.where(u == 0, network.rated_volts, u)
    level = np.abs(u) / network.rated_volts
    within = level.clip(network.vmin_pu, network.vmax_pu)  # beyond these, it is an impedance
    a, b = network.exponents
    beyond = (level / within) ** 2
    p, q = network.va_per_kw.real * within**a * beyond, network.va_per_kw.imag * within**b * beyond
    a, b = np.where(level == within, [a, b], 2.0)
    kw = at.power_kw[network.owner]
    per_kw, swelling = (p - 1j * q) / u.conj(), kw * (a * p - 1j * b * q) / u.conj()
    return per_kw, swelling / (2 * u), (swelling / 2 - kw * per_kw) / u.conj()


def _split(values: np.ndarray) -> Floats:
    return np.concatenate([values.real, values.imag])
