"""A run of hours of the market, as a piecewise-affine function of the DG.

The parameters are θ = (1, each hour's DG in MW, the share of each Disco's load that is taken away).
A critical region is where one basis is optimal. Prices and dispatch are affine in θ there, so a
Disco's profit is quadratic, and concave in its own DG.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats, Ints
from dcuc.equilibrium.game import Game
from dcuc.equilibrium.pivoting import NOISE, BasicSolution, Pivoting, ProgramData, Unfinished
from dcuc.network import Ptdf
from opf.elements.bids import DemandBids
from opf.model import Label
from opf.model.tolerances import ENDLESS_MW, NEAR_LIMIT_MW

SHRINK_MW = 2e-6
"""What a deviating Disco's purchase is reduced by, to pick the prices that favour it."""
_KEPT_BYTES = 50e6


class MarketRows:
    """The DC market's program, with one more variable for each site's own injection.

    Every hour has the same `network` rows: each island's balance in both directions, then the
    limits that some dispatch could reach. The market's other rows are `coupling`.
    """

    def __init__(self, game: Game) -> None:
        self.game, discos, periods = game, game.discos, game.study.periods
        market = game.market(np.zeros(discos.dg.max_mw.shape))
        sites = market.model.variables(Label("", "site", discos.bus), 0, 0)
        market.network.inject(discos.bus, sites)
        form = market.form
        self.width, self.sites = len(form.columns), form.places(sites.columns)[0]
        self.interruptible = form.places(market.element(DemandBids).p.columns)[
            0, len(game.study.bids) :
        ]
        whole = Ptdf(form, range(periods))
        program, own = whole.program, whole.own
        self.linear, self.quadratic = (
            c.reshape(periods, -1) for c in (program.linear, program.quadratic)
        )
        self.lower_mw, self.upper_mw = (
            np.clip(side, -ENDLESS_MW, ENDLESS_MW).reshape(periods, -1)
            for side in (program.lower, program.upper)
        )
        self.shrink = SHRINK_MW / np.maximum(
            [np.abs(discos.load_mw[:, discos.owner == m]).sum(1).max() for m in range(len(discos))],
            np.maximum(
                np.bincount(discos.owner[discos.dg.site], discos.dg.max_mw.max(0), len(discos)), 1
            ),
        )
        self.network, self.room_mw = self._network(whole)
        both_ways = np.r_[own, own[program.is_equality[own]]]
        sign = np.where(np.arange(len(both_ways)) < len(own), 1.0, -1.0)
        self.coupling = sparse.csr_array(program.matrix[both_ways] * sign[:, None])
        self.equalities = np.array(
            [np.flatnonzero(program.is_equality[own]), np.arange(len(own), len(both_ways))]
        )
        """(2, equality): its two rows of `coupling`."""
        self.islands = len(whole.balances) // periods
        self.coupling_mw = sign * program.bound[both_ways]
        self.first_hour, self.last_hour = form.rows.first[both_ways], form.rows.last[both_ways]

    def _network(self, whole: Ptdf) -> tuple[Floats, Floats]:
        form, discos, hour = whole.form, self.game.discos, Ptdf(whole.form, range(1))
        limits = np.flatnonzero(~form.limits.rows.is_implied)
        monitored = hour.monitor(0 * limits, limits)
        balance, factors = (hour.program.matrix[k].toarray() for k in (hour.balances, monitored))
        surplus_mw = whole.program.bound[whole.balances].reshape(form.periods, -1)
        room_mw = form.limits.slack_mw(form.load_flows_mw)[:, limits]
        upper_mw = self.upper_mw.copy()
        upper_mw[:, self.sites] = discos.at_sites(discos.dg, discos.dg.max_mw)
        most_mw = upper_mw @ np.maximum(factors, 0).T + self.lower_mw @ np.minimum(factors, 0).T
        reached = (most_mw > room_mw - NEAR_LIMIT_MW).any(axis=0)
        rows = np.vstack([balance, -balance, factors[reached]])
        return rows, np.hstack([surplus_mw, -surplus_mw, room_mw[:, reached]])


@dataclass(frozen=True)
class Region:
    """Each matrix has one column for each parameter."""

    tight: Bools
    limits: Ints
    """Those that some DG schedule breaks; `margins` has a row for each."""
    margins: Floats
    price: Floats
    """By hour and site, as is `interrupted_mw`."""
    interrupted_mw: Floats
    edge_mw: Floats
    """The span's part of each coupling row that reaches beyond it."""


class Span:
    def __init__(self, market: MarketRows, hours: range, tick: Callable[[], None]) -> None:
        self.market, self.hours, self.during = market, hours, slice(hours.start, hours.stop)
        first, last, width = market.first_hour, market.last_hour, market.width
        inside = (first >= hours.start) & (last < hours.stop)
        self.inner = np.flatnonzero(inside)
        self.edges = np.flatnonzero(~inside & (first < hours.stop) & (last >= hours.start))
        own = market.coupling[:, hours.start * width : hours.stop * width]
        self._coupling, self._edges = own[self.inner], own[self.edges]
        self._dense_coupling = self._coupling.toarray()
        self._sites = (width * np.arange(len(hours))[:, None] + market.sites).ravel()
        self._lay_out_parameters()
        lower, upper = market.lower_mw[self.during].ravel(), market.upper_mw[self.during].ravel()
        quadratic = market.quadratic[self.during].ravel()
        self.pivoting = Pivoting(quadratic, upper - lower < NOISE, self, tick)
        bound = np.r_[market.room_mw[self.during].ravel(), market.coupling_mw[self.inner]]
        linear = market.linear[self.during].ravel()
        self._constants = linear, lower, upper, bound
        self._regions: dict[bytes, Region] = {}
        self._bytes = 0
        self.last: tuple[Floats, Region] | None = None
        """The parameters that were last located, and their region."""

    def _lay_out_parameters(self) -> None:
        discos, count = self.market.game.discos, len(self.hours)
        dg, load_mw = discos.dg, discos.load_mw[self.during].reshape(-1, 1)
        self.site_owner = np.tile(discos.owner, count)
        self.dg_owner = np.tile(discos.owner[dg.site], count)
        self.low, self.high = dg.min_mw[self.during].ravel(), dg.max_mw[self.during].ravel()
        at_sites = np.kron(np.eye(count), discos.at_sites(dg, np.eye(len(dg))).T)
        taken = load_mw * (self.site_owner[:, None] == np.arange(len(discos)))
        self._injection = np.hstack([0 * load_mw, at_sites, taken])
        least = np.r_[1, self.low - SHRINK_MW, np.zeros(len(discos))]
        most = np.r_[1, self.high, self.market.shrink]
        self._middle, self._reach = (least + most) / 2, (most - least) / 2

    @property
    def equalities(self) -> Ints:
        """(2, equality): the two limits that state it."""
        market, first = self.market, 2 * len(self.pivoting.quadratic)
        hours = first + len(market.network) * np.arange(len(self.hours))[:, None]
        balances = (hours + np.arange(market.islands)).ravel() + np.array([[0], [market.islands]])
        own = market.equalities[:, np.isin(market.equalities[0], self.inner)]
        first += len(market.network) * len(self.hours)
        return np.hstack([balances, first + np.searchsorted(self.inner, own)])

    def own_limits(self, disco: int) -> Ints:
        """Those on this Disco's interruptible load."""
        market, discos = self.market, self.market.game.discos
        own = market.interruptible[discos.owner[discos.interruptible.site] == disco]
        return (market.width * np.arange(2 * len(self.hours))[:, None] + own).ravel()

    def parameters(self, dg_mw: Floats) -> Floats:
        """θ of the whole horizon's schedule."""
        return np.concatenate([[1], dg_mw[self.during].ravel(), 0 * self.market.shrink])

    def times(self, x: Floats) -> Floats:
        flows = self.market.network @ x.reshape(len(self.hours), -1, x.shape[1])
        flows = flows.reshape(-1, x.shape[1])
        return np.vstack([flows, self._coupling @ x]) if len(self.inner) else flows

    def picked(self, rows: Ints) -> Floats:
        """Of ascending `rows`."""
        network, count = self.market.network, len(self.hours)
        hour, row = np.divmod(rows[rows < count * len(network)], len(network))
        found = np.zeros((len(hour), count, network.shape[1]))
        found[range(len(hour)), hour] = network[row]
        coupling = self._dense_coupling[rows[len(hour) :] - count * len(network)]
        return np.vstack([found.reshape(len(hour), coupling.shape[1]), coupling])

    def data(self, parameters: Floats) -> ProgramData:
        """For each column of `parameters`."""
        data = ProgramData(*(part[:, None] * parameters[0] for part in self._constants))
        data.lower[self._sites] = data.upper[self._sites] = self._injection @ parameters
        return data

    def start(self, parameters: Floats, parts: "list[Span]") -> None:
        """Find the first region: from the bases of the `parts` of the span, if it has any."""
        _, lower, upper, bound = self._constants
        at_lower = self.pivoting.is_held | (np.abs(lower) <= np.abs(upper))
        tight = np.r_[at_lower, ~at_lower, np.zeros(len(bound), dtype=bool)]
        if parts:
            pieces, coupling = [], np.zeros(len(self.market.coupling_mw), dtype=bool)
            for part in parts:
                own, count = part.region_at(None).tight, len(part.pivoting.quadratic)
                *piece, coupling[part.inner] = np.split(
                    own, [count, 2 * count, len(own) - len(part.inner)]
                )
                pieces.append(piece)
            tight = np.concatenate([*map(np.concatenate, zip(*pieces)), coupling[self.inner]])
        tight = self.pivoting.start(tight, self.data(parameters[:, None]))
        self.last = parameters, self.region(tight)

    def region_at(
        self, parameters: Floats | None, near: tuple[Floats, Region] | None = None
    ) -> Region:
        """Raises `Blocked` if the market cannot clear there. None stands for the last point."""
        origin = near or self.last
        if origin is None:
            raise Unfinished("the market has not been cleared")
        if parameters is None:
            return origin[1]
        line = np.column_stack([origin[0], parameters])

        def ends(tight: Bools) -> tuple[Ints, Floats]:
            region = self.region(tight)
            return region.limits, region.margins @ line

        found = self.region(self.pivoting.follow(origin[1].tight, lambda: self.data(line), ends))
        self.last = parameters, found
        return found

    def region(self, tight: Bools) -> Region:
        key = np.packbits(tight).tobytes()
        if key not in self._regions:
            if self._bytes > _KEPT_BYTES:
                self._regions, self._bytes = {}, 0
            self._regions[key] = new = self._new_region(tight)
            self._bytes += new.margins.nbytes + 2 * new.price.nbytes + new.edge_mw.nbytes + 1000
        return self._regions[key]

    def _new_region(self, tight: Bools) -> Region:
        x, cost, margins = self.pivoting.solve(tight, self.data(np.eye(len(self._middle))))
        least = margins @ self._middle - np.abs(margins) @ self._reach
        return self.region_of(
            tight, BasicSolution(x, cost, margins), np.flatnonzero(least < -NOISE)
        )

    def region_of(self, tight: Bools, solution: BasicSolution, limits: Ints) -> Region:
        """`solution` has a column for the constant, and then one for each parameter."""
        discos, (x, cost, margins) = self.market.game.discos, solution
        offers, count = discos.interruptible, x.shape[1]
        interrupted = -x.reshape(len(self.hours), -1, count)[:, self.market.interruptible]
        interrupted[:, :, 0] += offers.max_mw[self.during]
        at_sites = (discos.at_sites(offers, np.eye(len(offers))).T @ interrupted).reshape(-1, count)
        return Region(tight, limits, margins[limits], -cost[self._sites], at_sites, self._edges @ x)

    def profit(self, region: Region, disco: int, parameters: Floats, in_v: bool = False) -> Floats:
        """The symmetric W for which the profit is v·W·v at θ = parameters·v, where v[0] = 1.

        With `in_v`, the region's own columns are those of v, and not of θ.
        """
        price, interrupted_mw = region.price, region.interrupted_mw
        game, sites, units = self.market.game, self.site_owner == disco, self.dg_owner == disco
        discos, dg_mw = game.discos, parameters[1 : 1 + len(units)][units]
        served = -(interrupted_mw[sites] if in_v else interrupted_mw[sites] @ parameters)
        served[:, 0] += discos.load_mw[self.during].ravel()[sites]
        bought = served - self._injection[sites] @ parameters
        a, b = (part[self.during].ravel()[units] for part in (discos.dg.a, discos.dg.b))
        form = -(price[sites] if in_v else price[sites] @ parameters).T @ bought - dg_mw.T @ (
            a[:, None] * dg_mw
        )
        form[0] += np.tile(discos.retail_price, len(self.hours))[sites] @ served - b @ dg_mw
        return game.study.step_hours * (form + form.T) / 2
