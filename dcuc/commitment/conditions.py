"""The price condition in chosen hours, as rows of the commitment program.

A dispatch is optimal at given prices when each free unit's cheaper blocks are full, its dearer
ones are empty, and every priced line or ramp is at its limit. With the prices known that is
linear. With the prices unknown it is the pricing LP's KKT conditions, with binary variables.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats, Ints
from dcuc.commitment.pricing import Prices
from dcuc.commitment.problem import Problem
from dcuc.commitment.solvers import Start
from dcuc.commitment.system import Schedule

_SAME_PRICE = 1e-7


def impose_prices(problem: Problem, prices: Prices, hours: Bools) -> None:
    """Admit only schedules that are optimal at `prices` in these hours."""
    offers, ties = problem.system.offers, problem.system.ties
    margin = (prices.net[:, offers.unit] - offers.price) * hours[:, None]
    problem.high[problem.x[margin < -_SAME_PRICE]] = 0
    full = (margin > _SAME_PRICE) & (offers.width_mw > 0)
    free = problem.free[:, offers.unit]
    problem.add_rows((1, problem.x[full]), (-offers.width_mw[full], free[full]), low=0)
    priced = np.nonzero((prices.mu_lines > _SAME_PRICE) & hours[:, None])
    problem.add_lines(*priced)
    tight = _ties_in(problem, hours) & (prices.mu_ties > _SAME_PRICE) & ~ties.is_equality
    rows = np.r_[problem.line_row[priced], problem.tie_row[tight]]
    problem.row_low[rows] = problem.row_high[rows]


def reserve_from_dear_blocks(problem: Problem, net_price: Floats, hours: Bools) -> None:
    """Count as reserve only the blocks that `net_price` would leave empty or marginal.

    Holding a cheaper block back then gains nothing, so the dispatch tends to stay optimal for the
    pricing LP. This is far easier to solve than imposing the prices, but it guarantees nothing.
    """
    terms, offers = problem.system.terms, problem.system.offers
    most = np.minimum(terms.spin_mw, terms.high_mw - terms.low_mw)
    dear = offers.price >= net_price[:, offers.unit] - _SAME_PRICE
    lost = np.maximum(most - offers.by_unit(offers.width_mw * dear), 0)
    cut, spin = hours[:, None] & (lost > 0), problem.columns["spin"].reshape(most.shape)
    on, free = problem.on, problem.free
    problem.add_rows((1, spin[cut]), (-most[cut], on[cut]), (lost[cut], free[cut]), high=0)
    for t in np.flatnonzero(hours):
        problem.add_rows((most[[t]], on[t]), (-lost[[t]], free[t]), low=terms.spinning_mw[t])


def _ties_in(problem: Problem, hours: Bools) -> Bools:
    within = np.repeat(hours, problem.on.shape[1]).astype(float)
    return abs(problem.system.ties.by_output) @ within > 0


@dataclass
class Kkt:
    """Adds the conditions for `hours`, with every multiplier at most `largest` in size.

    Only the limits in `priceable` (period, limit) get a multiplier; by default all that can bind.
    """

    problem: Problem
    hours: Bools
    largest: float
    priceable: Bools | None = None
    _lines: list[tuple[int, Ints, Ints]] = field(default_factory=list)
    _steps: list[tuple[int, int, Floats, Ints, Ints]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._mu_ties = self._price_ties()
        for hour in np.flatnonzero(self.hours).tolist():
            self._price_blocks(hour, self._price_buses(hour))

    def start(self, schedule: Schedule, prices: Prices) -> Start:
        """Every binary column, and its value for `schedule` at the prices that certify it."""
        pairs: list[tuple[Ints, np.ndarray]] = [self.problem.commitment(schedule)]
        pairs.append((self._tie_is_priced, prices.mu_ties[self._ramps] > _SAME_PRICE))
        pairs += [(on, prices.mu_lines[t, limits] > _SAME_PRICE) for t, limits, on in self._lines]
        for t, unit, levels, reached, passed in self._steps:
            pairs.append((reached, prices.net[t, unit] >= levels - _SAME_PRICE))
            pairs.append((passed, prices.net[t, unit] > levels + _SAME_PRICE))
        columns, values = (np.concatenate(part) for part in zip(*pairs))
        return columns, values.astype(float)

    def _complementary(
        self, weights: sparse.csr_array, bound: Floats, most: Floats
    ) -> tuple[Ints, Ints]:
        """A multiplier for each row of weights·z ≤ bound, whose slack is at `most` this."""
        problem, every = self.problem, np.arange(weights.shape[1])
        mu = problem.add_columns(len(bound), 0, self.largest)
        priced = problem.add_columns(len(bound), 0, 1, is_integer=True)
        problem.add_rows((1, mu), (-self.largest, priced), high=0)
        problem.add_rows((weights, every), (-most, priced), low=bound - most)
        return mu, priced

    def _price_ties(self) -> Ints:
        problem, ties, terms = self.problem, self.problem.system.ties, self.problem.system.terms
        wanted = _ties_in(problem, self.hours)
        self._ramps = np.flatnonzero(wanted & ~ties.is_equality)
        span = (terms.high_mw - terms.low_mw).ravel()
        most = (
            ties.bound_mw + ties.by_free.maximum(0).sum(axis=1) - ties.by_output.minimum(0) @ span
        )
        rows, mu = problem.tie_row[self._ramps], np.zeros(len(ties), dtype=np.int64)
        mu[self._ramps], self._tie_is_priced = self._complementary(
            problem.matrix[rows], problem.row_high[rows], np.maximum(most[self._ramps], 0)
        )
        lines = wanted & ties.is_equality
        mu[lines] = problem.add_columns(int(lines.sum()), -self.largest, self.largest)
        return mu

    def _price_buses(self, hour: int) -> Ints:
        """lmp = λ - Σ factors·μ ≥ 0."""
        problem, system = self.problem, self.problem.system
        study, terms, loads = system.study, system.terms, system.terms.shiftable
        least = np.where(terms.held_on, terms.low_mw, 0)
        low, high = (
            (study.at_buses(study.generators.bus, p) + study.at_buses(loads.bus, shift))[hour]
            - system.demand_mw[hour]
            for p, shift in (
                (least, -problem.high[problem.up]),
                (terms.high_mw * ~terms.held_off, problem.high[problem.down]),
            )
        )
        tightest, loosest = system.lines.slack_range(low, high)
        allowed = True if self.priceable is None else self.priceable[hour]
        limits = np.flatnonzero((tightest < 1e-6) & allowed)
        hours = np.full(len(limits), hour)
        problem.add_lines(hours, limits)
        opposite = np.roll(system.lines.limits.bound_mw, len(system.lines.limits) // 2)
        width = (system.lines.limits.bound_mw + opposite)[system.lines.limit]
        rows = problem.line_row[hours, limits]
        most = np.maximum(np.minimum(loosest, width)[limits], 0)
        mu, priced = self._complementary(problem.matrix[rows], problem.row_high[rows], most)
        self._lines.append((hour, limits, priced))
        island = study.network.buses.island
        lmp = problem.add_columns(len(island), 0, self.largest)
        others = np.setdiff1d(np.arange(len(island)), system.lines.network.slack)
        reference = lmp[system.lines.network.slack[island[others]]]
        factors = system.lines.factors(limits).T[others]
        problem.add_rows((1, lmp[others]), (-1, reference), (factors, mu), low=0, high=0)
        return lmp

    def _price_blocks(self, hour: int, lmp: Ints) -> None:
        """Units at one bus see one price, so they share binaries, unless a tie sets one apart."""
        problem, system = self.problem, self.problem.system
        offers, bus = system.offers, system.study.generators.bus
        charges = system.ties.by_output.T.tocsr()[hour * len(bus) : (hour + 1) * len(bus)]
        is_tied = np.diff(charges.indptr) > 0
        tied = np.flatnonzero(is_tied)
        seen = lmp[bus]
        seen[tied] = problem.add_columns(len(tied), -3 * self.largest, 3 * self.largest)
        terms = (1, seen[tied]), (-1, lmp[bus[tied]]), (charges[tied], self._mu_ties)
        problem.add_rows(*terms, low=0, high=0)
        blocks = np.flatnonzero(
            (offers.width_mw[hour] > 0) & ~system.terms.held_off[hour, offers.unit]
        )
        for price in np.unique(seen[offers.unit[blocks]]):
            self._staircase(hour, price, blocks[seen[offers.unit[blocks]] == price])

    def _staircase(self, hour: int, price: int, blocks: Ints) -> None:
        """A block runs only if the price has `reached` its offer, and is full once `passed`."""
        problem, offers = self.problem, self.problem.system.offers
        levels, level = np.unique(offers.price[hour, blocks], return_inverse=True)
        floor, ceiling = problem.low[price], problem.high[price]
        reached = problem.add_columns(len(levels), levels <= floor, 1, is_integer=True)
        passed = problem.add_columns(len(levels), levels < floor, 1, is_integer=True)
        order = np.column_stack([reached, passed]).ravel()
        problem.add_rows((1, order[1:]), (-1, order[:-1]), high=0)
        rise, own = np.diff(np.r_[floor, np.maximum(levels, floor), ceiling]), np.array([price])
        problem.add_rows((1, own), (-rise[None, :-1], reached), low=floor)
        problem.add_rows((1, own), (-rise[None, 1:], passed), high=floor + rise[0])
        x, width = problem.x[hour, blocks], offers.width_mw[hour, blocks]
        free = problem.free[hour, offers.unit[blocks]]
        problem.add_rows((1, x), (-width, reached[level]), high=0)
        problem.add_rows((1, x), (-width, free), (-width, passed[level]), low=-width)
        self._steps.append((hour, offers.unit[blocks[0]], levels, reached, passed))
