"""Seeded pandapower nets that use every table and column that `runopp` reads.

Each feature adds to a meshed 110 kV net. Those in `FEATURES` are given to `runopp` as they are.
Those in `RESTATED` are ones that `runopp` refuses or misreads: each returns an edit which states
the same thing in a form that it does read.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

Edit = Callable[[Any], None]
_LEAKAGE = "leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"
VOLTS = {"min_vm_pu": 0.9, "max_vm_pu": 1.1}


class RandomNet:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.draw = draw = self.rng.uniform
        self.net = pp.create_empty_network(sn_mva=self.pick(1, 10, 100), f_hz=self.pick(50, 60))
        self.ring = [self.add("bus", 110, **VOLTS) for _ in range(5)]
        self.slack, *self.others = self.ring
        pp.create_ext_grid(
            self.net, self.slack, draw(1, 1.04), draw(-9, 9), min_p_mw=-99, max_p_mw=300
        )
        pp.create_poly_cost(self.net, 0, "ext_grid", draw(20, 30))
        for start, end in zip(self.ring, np.roll(self.ring, 1)):
            self.line(start, end)
        for bus in self.others:
            self.add("load", bus, draw(5, 20), draw(0, 5))
        self.cost("gen", self.gen(self.others[1]))

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def bus(self) -> int:
        return self.pick(*self.others)

    def on(self) -> bool:
        return bool(self.rng.random() < 0.8)

    def add(self, table: str, *given: Any, how: str = "", **columns: Any) -> int:
        """Indices have gaps and no order."""
        index = self.pick(*set(range(60)) - set(self.net[table].index))
        return getattr(pp, f"create_{table}{how}")(self.net, *given, index=index, **columns)

    def box(self, low: float = 0) -> dict[str, float]:
        limits = low + self.draw(0, 2), self.draw(8, 25), -self.draw(3, 9), self.draw(3, 9)
        return dict(zip(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), limits))

    def cost(self, table: str, index: int, sign: int = 1, **more: float) -> int:
        return pp.create_poly_cost(self.net, index, table, sign * self.draw(10, 40), **more)

    def gen(self, bus: int, **more: Any) -> int:
        return self.add("gen", bus, 5, **{"controllable": True, **self.box(), **more})

    def line(self, start: int, end: int, **more: Any) -> int:
        sizes = self.draw([5, 0.05, 0.3, 5, 0.3], [25, 0.2, 0.45, 12, 0.6])
        columns = {"max_loading_percent": 100} | more
        return self.add("line", start, end, *sizes, how="_from_parameters", **columns)

    def spur(self, kv: float = 110, **limits: float) -> int:
        """A new bus with a load."""
        bus = self.add("bus", kv, **VOLTS | limits)
        self.add("load", bus, self.draw(1, 5), self.draw(0, 1))
        return bus

    def cheap_spur(self, kv: float) -> int:
        """A new bus whose cheap power loads what leads to it."""
        bus = self.spur(kv)
        source = self.add("sgen", bus, 0, controllable=True, **self.box() | {"max_p_mw": 40})
        pp.create_poly_cost(self.net, source, "sgen", self.draw(1, 9))
        return bus

    def trafo(self, **more: Any) -> int:
        sizes = self.draw([20, 108, 19.8, 0.2, 8, 10, 0.1], [30, 112, 20.4, 0.6, 14, 40, 0.3])
        ends = self.bus(), self.cheap_spur(20)
        columns = self.tap() | {"max_loading_percent": self.draw(60, 100)} | more
        return pp.create_transformer_from_parameters(self.net, *ends, *sizes, **columns)

    def tap(self, prefix: str = "tap", sides: tuple[str, ...] = ("hv", "lv")) -> dict[str, Any]:
        kind = self.pick("Ratio", "Symmetrical", "Ideal")
        columns = {
            "side": self.pick(*sides),
            "neutral": self.pick(0, 1),
            "pos": self.pick(-1, 0, 2),
            "step_percent": np.nan if kind == "Ideal" else self.draw(0.5, 1.2),
            "step_degree": self.draw(0, 3),
            "changer_type": kind,
        }
        return {f"{prefix}_{name}": value for name, value in columns.items()}

    def dcline(self, p_mw: float, loss_percent: float = 0) -> int:
        ends = self.rng.choice(self.others, 2, replace=False)
        q_limits = {
            f"{side}_q_{end}_mvar": sign * self.draw(1, 5)
            for side, sign in (("min", -1), ("max", 1))
            for end in ("from", "to")
        }
        losses, most = (loss_percent, self.draw(0, 0.3)), self.draw(4, 12)
        return self.add("dcline", *ends, p_mw, *losses, 1, 1, max_p_mw=most, **q_limits)


def lines(it: RandomNet) -> None:
    it.line(it.slack, it.bus(), parallel=2, g_us_per_km=it.draw(0, 2), in_service=it.on())
    it.line(it.bus(), it.cheap_spur(110), df=it.draw(0.5, 1), max_loading_percent=it.draw(20, 30))
    it.line(it.slack, it.bus(), max_loading_percent=it.pick(np.nan, 0, np.inf))


def transformers(it: RandomNet) -> None:
    it.trafo(shift_degree=it.pick(0, 5), parallel=it.pick(1, 2), df=it.draw(0.6, 1))
    it.trafo(**it.tap("tap2"))
    for name in _LEAKAGE:
        it.net.trafo[name] = it.draw(0.2, 0.8)


def tap_tables(it: RandomNet) -> None:
    it.trafo(tap_dependency_table=True, id_characteristic_table=0, tap_changer_type="Tabular")
    steps = np.arange(-1, 3)
    it.net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": steps, "voltage_ratio": 1 + steps / 90}
        | {"angle_deg": steps / 2, "vk_percent": 11 + steps / 3, "vkr_percent": 0.4 + steps / 30}
    ).assign(**{f"{v}_{w}_percent": np.nan for v in ("vk", "vkr") for w in ("hv", "mv", "lv")})


def three_windings(it: RandomNet) -> None:
    buses = it.bus(), it.cheap_spur(20), it.spur(10)
    sizes = 110, 20, 10, 40, 25, 15, *it.draw(9, 12, 3), *it.draw(0.2, 0.4, 3), 30, 0.2
    pp.create_transformer3w_from_parameters(
        it.net,
        *buses,
        *sizes,
        shift_mv_degree=it.pick(0, 3),
        shift_lv_degree=it.pick(0, -3),
        tap_at_star_point=it.pick(True, False),
        max_loading_percent=it.draw(60, 100),
        **it.tap(sides=("hv", "mv", "lv")) | {"tap_changer_type": "Ratio", "tap_step_percent": 1},
    )


def impedances(it: RandomNet) -> None:
    names = "rtf_pu", "xtf_pu", "gf_pu", "bf_pu", "gt_pu", "bt_pu"
    back = dict(zip(names, it.draw([0.004, 0.02, 0, 0, 0, 0], [0.006, 0.022, *[0.005] * 4])))
    ends = it.bus(), it.cheap_spur(110)
    it.add("impedance", *ends, 0.005, 0.021, it.draw(15, 50), **back)


def switches(it: RandomNet) -> None:
    net, bus = it.net, it.bus()
    joined = it.spur()
    pp.create_switch(net, bus, joined, "b")
    it.line(bus, joined)
    pp.create_switch(net, it.bus(), it.spur(), "b", z_ohm=it.draw(0.5, 2))
    pp.create_switch(net, it.slack, it.bus(), "b", closed=False)
    pp.create_switch(net, it.slack, it.line(it.slack, it.bus()), "l", closed=False)
    low = it.add("bus", 20, **VOLTS)
    idle = pp.create_transformer(net, bus, low, "25 MVA 110/20 kV")
    net.trafo.loc[idle, "shift_degree"] = 0
    pp.create_switch(net, low, idle, "t", closed=it.on())


def loads(it: RandomNet) -> None:
    it.add("load", it.bus(), it.draw(-3, 9), 1, scaling=it.draw(0.3, 1.5), in_service=it.on())
    it.add("load", it.bus(), 4, 1, const_z_p_percent=30, const_i_q_percent=20)
    bid = it.add("load", it.bus(), 3, scaling=0.5, controllable=True, **it.box())
    it.cost("load", bid, -1)
    it.add("motor", it.bus(), it.draw(1, 3), 0.9, 92, 80, scaling=0.9, in_service=it.on())


def static_generators(it: RandomNet) -> None:
    it.add("sgen", it.bus(), it.draw(-2, 9), 1, scaling=it.draw(0.3, 1.5), in_service=it.on())
    it.add("sgen", it.bus(), it.pick(-1, 30), it.pick(-12, 12), scaling=0.6, **it.box())
    open_ended = it.box() | {it.pick("min_q_mvar", "max_q_mvar"): np.nan}
    it.cost("sgen", it.add("sgen", it.bus(), 1, scaling=0.5, controllable=True, **open_ended))


def capability_curves(it: RandomNet) -> None:
    it.net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0.0, 30]}
        | {"q_min_mvar": -it.draw(1, 4, 2), "q_max_mvar": it.draw(1, 4, 2)}
    )
    curve = {"id_q_capability_characteristic": 0, "curve_style": "straightLineYValues"}
    it.add("sgen", it.bus(), 6, 0, **curve)
    it.cost("sgen", it.add("sgen", it.bus(), 4, controllable=True, **it.box(), **curve))
    it.cost("gen", it.gen(it.bus(), **curve))
    create_q_capability_characteristics_object(it.net)


def stores(it: RandomNet) -> None:
    it.add("storage", it.bus(), it.draw(-9, 9), 5, 1, scaling=it.draw(0.5, 1), in_service=it.on())
    it.cost("storage", it.add("storage", it.bus(), 0, 5, controllable=True, **it.box(-9)), -1)


def generators(it: RandomNet) -> None:
    held = it.spur()
    it.line(it.bus(), held)
    free_q = {"min_q_mvar": -90, "max_q_mvar": 90}
    vm_pu = it.net.ext_grid["vm_pu"][0]
    it.gen(
        held,
        controllable=False,
        vm_pu=vm_pu + it.draw(-0.01, 0.01),
        scaling=it.pick(1, 0.5),
        **free_q,
    )
    narrow = it.spur()
    it.line(it.bus(), narrow)
    it.cost("gen", it.gen(narrow, min_vm_pu=0.97, max_vm_pu=vm_pu - it.draw(0, 0.02), **free_q))


def external_grids(it: RandomNet) -> None:
    free = {"controllable": True, "min_p_mw": 0, "max_p_mw": it.draw(5, 20)}
    it.cost("ext_grid", pp.create_ext_grid(it.net, it.bus(), **free, min_q_mvar=-5, max_q_mvar=5))
    it.net.ext_grid.loc[0, "controllable"] = it.pick(True, False)


def islands(it: RandomNet) -> None:
    first, second = it.spur(), it.spur()
    it.line(first, second)
    it.cost("gen", it.gen(first, slack=True, max_p_mw=30, min_p_mw=0, min_q_mvar=-20))
    it.add("sgen", it.add("bus", 110, **VOLTS), 3)
    dead = it.add("bus", 110, in_service=False, **VOLTS)
    it.add("load", dead, 3)
    it.line(it.bus(), dead)


def shunts_and_wards(it: RandomNet) -> None:
    rated = it.pick(110, 115)
    it.add("shunt", it.bus(), it.draw(-2, 2), 0.1, rated, 2, 3, in_service=it.on())
    it.add("shunt", it.bus(), 1, step_dependency_table=True, id_characteristic_table=0)
    it.net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": [0], "step": 1, "q_mvar": it.draw(-3, 3), "p_mw": 0.2}
    )
    it.add("ward", it.bus(), *it.draw(0, 3, 4), in_service=it.on())


def dc_lines(it: RandomNet) -> None:
    """On a base of 1 MVA, with the gens numbered in order: see `dc_line_losses`."""
    it.net.sn_mva = 1
    _number_gens_in_order(it.net)
    for p_mw in (1, -1):
        pp.create_poly_cost(it.net, it.dcline(p_mw), "dcline", it.draw(-1, 1))


def polynomial_costs(it: RandomNet) -> None:
    terms = {"cp0_eur": 9, "cp2_eur_per_mw2": 0.4, "cq0_eur": 3}
    terms |= {"cq1_eur_per_mvar": 1, "cq2_eur_per_mvar2": 0.2}
    it.cost("gen", it.gen(it.bus()), **{name: it.draw(0, most) for name, most in terms.items()})


def piecewise_costs(it: RandomNet) -> None:
    kink, slopes = it.draw(3, 7), np.sort(it.draw(10, 40, 2))
    areas = [[0, kink, slopes[0]], [kink, 25, slopes[1]]]
    pp.create_pwl_cost(it.net, it.gen(it.bus()), "gen", areas)
    bid = it.add("load", it.bus(), 3, controllable=True, **it.box())
    pp.create_pwl_cost(it.net, bid, "load", [[0, 25, -it.draw(10, 40)]])


def no_costs(it: RandomNet) -> None:
    it.net.poly_cost = it.net.poly_cost[:0]


def ext_grid_index(it: RandomNet) -> Edit:
    """runopp looks an ext_grid's voltage up by its index, as if that were its position."""

    def number(net: Any, index: int) -> None:
        net.ext_grid.index = [index]
        net.poly_cost.loc[net.poly_cost["et"] == "ext_grid", "element"] = index

    number(it.net, it.pick(1, 7))
    return lambda net: number(net, 0)


def cost_out_of_service(it: RandomNet) -> Edit:
    """runopp gives the cost of a unit that is out of service to another unit."""
    row = it.cost("gen", it.gen(it.bus(), in_service=False))
    return lambda net: net.poly_cost.drop(row, inplace=True)


def switched_voltage_limits(it: RandomNet) -> Edit:
    """runopp keeps the voltage limits of only one of the buses that a switch joins."""
    first, most = it.cheap_spur(110), it.net.ext_grid["vm_pu"][0] + it.draw(0, 0.01)
    it.line(it.bus(), first)
    pp.create_switch(it.net, first, it.spur(max_vm_pu=most), "b")
    return lambda net: net.bus.update(pd.DataFrame({"max_vm_pu": most}, [first]))


def gen_voltage_limits(it: RandomNet) -> Edit:
    """runopp fails, or limits the wrong bus, when a gen's min_vm_pu is below its bus's."""
    bus, least = it.spur(), it.net.ext_grid["vm_pu"][0] + it.draw(0, 0.02)
    it.line(it.bus(), bus)
    it.cost("gen", it.gen(bus, min_vm_pu=least, max_vm_pu=1.1, max_q_mvar=90))
    it.net.gen["max_vm_pu"] = 1.1

    def on_the_bus(net: Any) -> None:
        net.gen = net.gen.drop(columns=["min_vm_pu", "max_vm_pu"])
        net.bus.loc[bus, "min_vm_pu"] = least

    return on_the_bus


def dc_line_losses(it: RandomNet) -> Edit:
    """runopp takes loss_percent of the power at the to bus, so a line run backwards gains. It
    takes loss_mw as per unit, and misplaces the line's cost if the gens' indices have gaps."""
    sign, percent = it.pick(1, -1), it.draw(1, 4)
    line = it.dcline(sign, percent)
    pp.create_poly_cost(it.net, line, "dcline", -2 * sign)

    def at_the_to_bus(net: Any) -> None:
        kept = 1 - percent / 100
        net.dcline.loc[line, "loss_percent"] = percent / kept if sign > 0 else -percent
        net.dcline.loc[line, "loss_mw"] /= net.sn_mva * (kept if sign > 0 else 1)
        _number_gens_in_order(net)

    return at_the_to_bus


def idle_dc_line(it: RandomNet) -> Edit:
    """runopp runs a DC line backwards when its p_mw is 0, and fails if one is out of service."""
    line, off = it.dcline(0), it.dcline(1)
    it.net.dcline.loc[off, "in_service"] = False

    def forwards(net: Any) -> None:
        net.dcline = net.dcline.drop(off).assign(p_mw=1.0)
        net.dcline.loc[line, "loss_mw"] /= net.sn_mva

    return forwards


def quadratic_bid(it: RandomNet) -> Edit:
    """runopp turns the sign of a load's quadratic and constant costs."""
    bid = it.add("load", it.bus(), 3, controllable=True, **it.box())
    row = it.cost("load", bid, -1, cp2_eur_per_mw2=it.draw(0.1, 1), cp0_eur=5)

    def turned(net: Any) -> None:
        net.poly_cost.loc[row, ["cp2_eur_per_mw2", "cp0_eur"]] *= -1

    return turned


def piecewise_reactive_cost(it: RandomNet) -> Edit:
    """runopp gives a piecewise-linear cost of Q to the unit before the one that has it."""
    priced, after = it.gen(it.bus()), it.gen(it.bus())
    areas = [[-9, 1, -it.draw(0, 2)], [1, 9, it.draw(0, 2)]]
    row = pp.create_pwl_cost(it.net, priced, "gen", areas, power_type="q")

    def one_later(net: Any) -> None:
        net.pwl_cost.loc[row, "element"] = after

    return one_later


def extended_ward(it: RandomNet) -> Edit:
    """runopp leaves the voltage of an extended ward's source free, where runpp holds it."""
    bus, powers, (r, x, vm) = it.bus(), it.draw(0, 2, 4), it.draw([1, 20, 1], [3, 40, 1.03])
    it.add("xward", bus, *powers, r, x, vm)

    def by_its_parts(net: Any) -> None:
        net.xward = net.xward[:0]
        pp.create_ward(net, bus, *powers)
        source = pp.create_bus(net, 110, **VOLTS)
        pp.create_line_from_parameters(net, bus, source, 1, r, x, 0, 9)
        pp.create_gen(net, source, 0, vm, controllable=False)

    return by_its_parts


def _number_gens_in_order(net: Any) -> None:
    for costs in (net.poly_cost, net.pwl_cost):
        of_gens = costs["et"] == "gen"
        positions = net.gen.index.get_indexer(costs["element"][of_gens])
        costs.loc[of_gens, "element"] = positions.astype(costs["element"].dtype)
    net.gen = net.gen.reset_index(drop=True)


FEATURES = [
    *(lines, transformers, tap_tables, three_windings, impedances, switches, loads),
    *(static_generators, capability_curves, stores, generators, external_grids, islands),
    *(shunts_and_wards, polynomial_costs, dc_lines, piecewise_costs, no_costs),
]
RESTATED = [
    *(ext_grid_index, cost_out_of_service, switched_voltage_limits, gen_voltage_limits),
    *(dc_line_losses, idle_dc_line, quadratic_bid, piecewise_reactive_cost, extended_ward),
]


def mixed(it: RandomNet) -> None:
    """Four features at once, apart from the costs that runopp cannot mix."""
    for k in np.sort(it.rng.choice(len(FEATURES) - 2, 4, replace=False)):
        FEATURES[k](it)
    it.net.trafo = it.net.trafo.fillna(dict.fromkeys(_LEAKAGE, 0.5))
