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
from cases.study.discos import Resources
from dcuc.equilibrium.game import Game
from dcuc.equilibrium.pivoting import NOISE, Data, Pivoting, Unfinished
from dcuc.market.model import Market
from dcuc.market.reduced import ShiftFactors

SHRINK_MW = 2e-6
"""What a deviating Disco's purchase is reduced by, to pick the prices that favour it."""
_ENDLESS_MW = 1e6
_KEPT_BYTES = 50e6


class MarketRows:
    """The DC market's program, with one more block for each site's own injection.

    Every hour has the same network rows: each island's balance in both directions, then the limits
    that some dispatch could reach.
    """

    def __init__(self, game: Game) -> None:
        self.game, discos = game, game.discos
        sites, periods = len(discos.bus), game.study.periods
        empty = Resources(np.arange(sites), *np.zeros((4, periods, sites)))
        study = game.offering(game.offering(game.study, discos.interruptible), empty)
        market = Market(study, game.network)
        self.blocks = blocks = market.blocks
        self.sites = np.arange(len(blocks) - sites, len(blocks))
        self.interruptible = self.sites[0] - np.arange(len(discos.interruptible), 0, -1)
        self.lower_mw, self.upper_mw = (
            np.clip(side, -_ENDLESS_MW, _ENDLESS_MW) for side in (blocks.lower_mw, blocks.upper_mw)
        )
        self.shrink = SHRINK_MW / np.maximum(
            [np.abs(discos.load_mw[:, discos.owner == m]).sum(1).max() for m in range(len(discos))],
            np.maximum(
                np.bincount(discos.owner[discos.dg.site], discos.dg.max_mw.max(0), len(discos)), 1
            ),
        )
        self.network, self.room_mw = self._network(market)

        ties = market.participants(range(periods))
        self.ties = sparse.vstack([ties.matrix, -ties.matrix[ties.is_equality]], format="csr")
        self.tie_mw = np.r_[ties.bound, -ties.bound[ties.is_equality]]
        self.ties.eliminate_zeros()
        hours = [row // len(blocks) for row in np.split(self.ties.indices, self.ties.indptr[1:-1])]
        ends = [(each.min(), each.max()) for each in hours if len(each)]
        self.tie_first, self.tie_last = np.array(ends, dtype=np.int64).reshape(-1, 2).T

    def _network(self, market: Market) -> tuple[Floats, Floats]:
        network, limits, discos = market.network, market.limits, self.game.discos
        member = 1.0 * (np.arange(len(network.slack))[:, None] == network.island)
        supply, load_mw = member[:, self.blocks.bus], market.withdrawn_mw @ member.T
        factors = ShiftFactors(market).of(limits.can_bind)
        room_mw = limits.slack_mw(network.flows_mw(-market.withdrawn_mw))[:, limits.can_bind]
        upper_mw = self.upper_mw.copy()
        upper_mw[:, self.sites] = discos.at_sites(discos.dg, discos.dg.max_mw)
        most_mw = upper_mw @ np.maximum(factors, 0).T + self.lower_mw @ np.minimum(factors, 0).T
        reached = (most_mw > room_mw - 1e-3).any(axis=0)
        rows = np.vstack([-supply, supply, factors[reached]])
        return rows, np.hstack([-load_mw, load_mw, room_mw[:, reached]])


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
    """The span's part of each tie that reaches beyond it."""


class Span:
    def __init__(self, market: MarketRows, hours: range, tick: Callable[[], None]) -> None:
        self.market, self.hours, self.during = market, hours, slice(hours.start, hours.stop)
        first, last, width = market.tie_first, market.tie_last, len(market.blocks)
        inside = (first >= hours.start) & (last < hours.stop)
        self.inner = np.flatnonzero(inside)
        self.edges = np.flatnonzero(~inside & (first < hours.stop) & (last >= hours.start))
        own = market.ties[:, hours.start * width : hours.stop * width]
        self._ties, self._edges = own[self.inner], own[self.edges]
        self._dense_ties = self._ties.toarray()
        self._sites = (width * np.arange(len(hours))[:, None] + market.sites).ravel()
        self._lay_out_parameters()
        lower, upper = market.lower_mw[self.during].ravel(), market.upper_mw[self.during].ravel()
        quadratic = market.blocks.quadratic[self.during].ravel()
        self.pivoting = Pivoting(quadratic, upper - lower < NOISE, self, tick)
        bound = np.r_[market.room_mw[self.during].ravel(), market.tie_mw[self.inner]]
        linear = market.blocks.linear[self.during].ravel()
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

    def parameters(self, dg_mw: Floats) -> Floats:
        """θ of the whole horizon's schedule."""
        return np.concatenate([[1], dg_mw[self.during].ravel(), 0 * self.market.shrink])

    def times(self, x: Floats) -> Floats:
        flows = self.market.network @ x.reshape(len(self.hours), -1, x.shape[1])
        flows = flows.reshape(-1, x.shape[1])
        return np.vstack([flows, self._ties @ x]) if len(self.inner) else flows

    def picked(self, rows: Ints) -> Floats:
        """Of ascending `rows`."""
        network, count = self.market.network, len(self.hours)
        hour, row = np.divmod(rows[rows < count * len(network)], len(network))
        found = np.zeros((len(hour), count, network.shape[1]))
        found[range(len(hour)), hour] = network[row]
        ties = self._dense_ties[rows[len(hour) :] - count * len(network)]
        return np.vstack([found.reshape(len(hour), ties.shape[1]), ties])

    def data(self, parameters: Floats) -> Data:
        """For each column of `parameters`."""
        data = Data(*(part[:, None] * parameters[0] for part in self._constants))
        data.lower[self._sites] = data.upper[self._sites] = self._injection @ parameters
        return data

    def start(self, parameters: Floats, parts: "list[Span]") -> None:
        """Find the first region: from the bases of the `parts` of the span, if it has any."""
        _, lower, upper, bound = self._constants
        at_lower = self.pivoting.is_held | (np.abs(lower) <= np.abs(upper))
        tight = np.r_[at_lower, ~at_lower, np.zeros(len(bound), dtype=bool)]
        if parts:
            pieces, ties = [], np.zeros(len(self.market.tie_mw), dtype=bool)
            for part in parts:
                own, count = part.region_at(None).tight, len(part.pivoting.quadratic)
                *piece, ties[part.inner] = np.split(
                    own, [count, 2 * count, len(own) - len(part.inner)]
                )
                pieces.append(piece)
            tight = np.concatenate([*map(np.concatenate, zip(*pieces)), ties[self.inner]])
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
        discos, count = self.market.game.discos, len(self._middle)
        x, cost, margins = self.pivoting.solve(tight, self.data(np.eye(count)))
        least = margins @ self._middle - np.abs(margins) @ self._reach
        limits = np.flatnonzero(least < -NOISE)
        offers = discos.interruptible
        interrupted = x.reshape(len(self.hours), -1, count)[:, self.market.interruptible]
        interrupted[:, :, 0] += offers.max_mw[self.during]
        at_sites = (discos.at_sites(offers, np.eye(len(offers))).T @ interrupted).reshape(-1, count)
        return Region(tight, limits, margins[limits], -cost[self._sites], at_sites, self._edges @ x)

    def profit(self, region: Region, disco: int, parameters: Floats) -> Floats:
        """The symmetric W for which the profit is v·W·v at θ = parameters·v, where v[0] = 1."""
        game, sites, units = self.market.game, self.site_owner == disco, self.dg_owner == disco
        discos, dg_mw = game.discos, parameters[1 : 1 + len(units)][units]
        served = -region.interrupted_mw[sites] @ parameters
        served[:, 0] += discos.load_mw[self.during].ravel()[sites]
        bought = served - self._injection[sites] @ parameters
        a, b = (part[self.during].ravel()[units] for part in (discos.dg.a, discos.dg.b))
        form = -(region.price[sites] @ parameters).T @ bought - dg_mw.T @ (a[:, None] * dg_mw)
        form[0] += np.tile(discos.retail_price, len(self.hours))[sites] @ served - b @ dg_mw
        return game.study.step_hours * (form + form.T) / 2
