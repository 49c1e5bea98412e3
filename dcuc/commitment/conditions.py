"""The pricing LP's KKT conditions in chosen hours, as big-M rows of the commitment program.

    lmp = λ - PTDFᵀ·μ ≥ 0                    a row has a multiplier μ only at its limit
    seen = feeds·lmp - matrixᵀ·μ             the price that each variable sees

A variable leaves its lower bound only once that price has reached its cost, and is at its upper
bound once the price has passed it. Nothing here knows an element by name.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy import sparse

from cases.arrays import Bools, Floats, Ints
from dcuc.commitment.model import Schedule
from dcuc.commitment.pricing import Prices
from dcuc.commitment.scuc import Scuc
from dcuc.solving import Start
from opf.model.tolerances import AT_LIMIT_MW, ENDLESS_MW, ZERO_PRICE


class PriceConditions:
    """Adds the conditions for `hours`, with every multiplier at most `big_m` in size.

    Only the flow limits in `priceable` get a multiplier; by default all that can bind.
    """

    def __init__(
        self, problem: Scuc, hours: Bools, big_m: float, priceable: Bools | bool = True
    ) -> None:
        self.problem, self.program, self.big_m = problem, problem.program, big_m
        self._binaries: list[tuple[Ints, Callable[[Prices], Bools]]] = []
        self._lower, self._upper = self._ranges()
        self._rows = np.flatnonzero(problem.rows_touching(hours))
        self._mu_rows = self._price_rows()
        self._charges = problem.form.program.matrix[self._rows].T.tocsr()
        for hour in np.flatnonzero(hours).tolist():
            self._price_variables(
                hour, self._price_buses(hour, *self._price_lines(hour, priceable))
            )

    def start(self, schedule: Schedule, prices: Prices) -> Start:
        """Every binary column, and its value for `schedule` at the prices that certify it."""
        pairs = [(columns, is_set(prices)) for columns, is_set in self._binaries]
        columns, values = map(np.concatenate, zip(self.problem.commitment(schedule), *pairs))
        return columns, values

    def _ranges(self) -> tuple[Floats, Floats]:
        """Finite bounds on the model's variables, end to end as in the program."""
        problem, market, form = self.problem, self.problem.market, self.problem.form
        lower, upper = np.zeros((2, form.periods, market.model.columns))
        for own, stated in ((lower, self.program.lower), (upper, self.program.upper)):
            own[:, form.columns] = np.clip(
                stated[form.places(form.columns)], -ENDLESS_MW, ENDLESS_MW
            )
        upper[:, market.priced] *= (problem.switch < 0) | (self.program.upper[problem.switch] > 0)
        least, most = market.fed.least(lower, upper), -(-market.fed).least(lower, upper)
        lower[:, market.supply.columns], upper[:, market.supply.columns] = least, most
        return lower[:, form.columns].ravel(), upper[:, form.columns].ravel()

    def _complementary(self, rows: Ints, most: Floats, mu: Callable[[Prices], Floats]) -> Ints:
        """A multiplier for each of `rows`, whose slack is at `most` this."""
        program, weights, most = self.program, self.program.matrix[rows], np.maximum(most, 0)
        multiplier = program.add_columns(len(rows), 0, self.big_m)
        is_priced = program.add_columns(len(rows), 0, 1, is_integer=True)
        program.add_rows((1, multiplier), (-self.big_m, is_priced))
        every = np.arange(weights.shape[1])
        program.add_rows((-weights, every), (most, is_priced), bound=most - program.bound[rows])
        self._binaries.append((is_priced, lambda prices: mu(prices) > ZERO_PRICE))
        return multiplier

    def _price_rows(self) -> Ints:
        is_equality = self.problem.form.rows.is_equality[self._rows]
        limits, mu = self._rows[~is_equality], np.zeros(len(self._rows), dtype=np.int64)
        least = _least(self.program.matrix[limits], self._lower, self._upper)
        most = self.program.bound[limits] - least
        mu[~is_equality] = self._complementary(limits, most, lambda prices: prices.mu_rows[limits])
        mu[is_equality] = self.program.add_columns(int(is_equality.sum()), -self.big_m, self.big_m)
        return mu

    def _price_lines(self, hour: int, priceable: Bools | bool) -> tuple[Ints, Ints]:
        """The flow limits that some balanced dispatch could meet, and their multipliers."""
        problem, market, form = self.problem, self.problem.market, self.problem.form
        limits = np.flatnonzero(~form.limits.rows.is_implied & priceable)
        weights, bound = form.limits.weights[limits], form.limits.bound[hour, limits]
        factors = self._factors(weights)[:, market.fed_buses]
        supply = form.places(market.supply.columns)[hour]
        low, span = self._lower[supply], (self._upper - self._lower)[supply]
        needed = -form.injection.constant[hour].sum() - low.sum()
        room = bound - weights @ form.load_flows_mw[hour] - factors @ low
        slacks = []
        for sign in (-1, 1):  # raise first the buses that load a limit most, then those that least
            order = np.argsort(sign * factors, axis=1)
            raised = np.clip(
                needed - (np.cumsum(span[order], axis=1) - span[order]), 0, span[order]
            )
            slacks.append(room - (np.take_along_axis(factors, order, 1) * raised).sum(axis=1))
        forward, backward = np.split(market.limits.bound_mw, 2)
        free = np.full(len(market.grid.held), np.inf)
        width = bound - _least(weights, -np.r_[backward, free], np.r_[forward, free])
        reached = slacks[0] < AT_LIMIT_MW
        limits, most = limits[reached], np.minimum(slacks[1], width)[reached]
        problem.monitor(np.full(len(limits), hour), limits)
        rows = problem.row_of[hour, limits]
        return limits, self._complementary(rows, most, lambda prices: prices.mu_lines[hour, limits])

    def _factors(self, weights: sparse.csr_array) -> Floats:
        """(row, bus), for rows on one hour's flows."""
        flows = np.unique(weights.indices)
        factors = weights[:, flows] @ self.problem.form.factors.of(flows)
        return factors * (np.abs(factors) > 1e-11)

    def _price_buses(self, hour: int, limits: Ints, mu_lines: Ints) -> Ints:
        form, grid = self.problem.form, self.problem.market.grid
        during = slice(hour * len(grid.from_bus), (hour + 1) * len(grid.from_bus))
        on_flows = form.limits.weights[limits], form.by_flow[self._rows][:, during]
        others = np.setdiff1d(np.arange(len(grid.island)), grid.slack)
        factors = self._factors(sparse.vstack(on_flows, format="csr")).T[others]
        lmp = self.program.add_columns(len(grid.island), 0, self.big_m)
        at_slack, mu = lmp[grid.slack[grid.island[others]]], np.r_[mu_lines, self._mu_rows]
        self.program.add_rows((1, lmp[others]), (-1, at_slack), (factors, mu), is_equality=True)
        return lmp

    def _price_variables(self, hour: int, lmp: Ints) -> None:
        """Variables that see the same price share their binaries, as most units at one bus do."""
        problem, whole, program = self.problem, self.problem.market.form, self.program
        columns, stated = problem.priced[hour], problem.form.program
        feeds = whole.feeds[whole.places(problem.market.priced)[0]]
        sees = sparse.hstack([feeds, -self._charges[columns]], format="csr")
        duals, alike = np.r_[lmp, self._mu_rows], defaultdict(list)
        may_run = (problem.switch[hour] < 0) | (stated.upper[problem.switch[hour]] > 0)
        for k in np.flatnonzero((stated.upper > stated.lower)[columns] & may_run).tolist():
            own = slice(*sees.indptr[k : k + 2])
            alike[tuple(duals[sees.indices[own]]), tuple(sees.data[own])].append(k)
        for (terms, weights), members in alike.items():
            price = np.array(terms, dtype=np.int64)
            if weights != (1,):
                ends = np.array([program.lower[price], program.upper[price]]) * weights
                price = program.add_columns(1, ends.min(axis=0).sum(), ends.max(axis=0).sum())
                summed = np.array([weights]), np.array(terms, dtype=np.int64)
                program.add_rows((-1, price), summed, is_equality=True)
            self._staircase(hour, price, np.array(members))

    def _staircase(self, hour: int, price: Ints, members: Ints) -> None:
        program, stated = self.program, self.problem.form.program
        x, switch = self.problem.priced[hour, members], self.problem.switch[hour, members]
        levels, level = np.unique(stated.linear[x], return_inverse=True)
        floor, ceiling = program.lower[price[0]], program.upper[price[0]]
        reached = program.add_columns(len(levels), levels <= floor, levels <= ceiling, True)
        passed = program.add_columns(len(levels), levels < floor, levels <= ceiling, True)
        order = np.column_stack([reached, passed]).ravel()
        program.add_rows((1, order[1:]), (-1, order[:-1]))
        rise = np.diff(np.r_[floor, np.clip(levels, floor, ceiling), ceiling])
        program.add_rows((-1, price), (rise[None, :-1], reached), bound=-floor)
        program.add_rows((1, price), (-rise[None, 1:], passed), bound=floor + rise[0])
        low = np.maximum(stated.lower[x], -ENDLESS_MW)
        width = np.minimum(stated.upper[x], ENDLESS_MW) - low
        program.add_rows((1, x), (-width, reached[level]), bound=low)
        spared = width * (switch >= 0)  # while its switch is off
        terms = (-1, x), (spared, np.maximum(switch, 0)), (width, passed[level])
        program.add_rows(*terms, bound=spared - low)

        def above(prices: Prices) -> Floats:
            return prices.margin[hour, members[0]] + stated.linear[x[0]] - levels

        self._binaries.append((reached, lambda prices: above(prices) >= -ZERO_PRICE))
        self._binaries.append((passed, lambda prices: above(prices) > ZERO_PRICE))


def _least(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> Floats:
    """Each row's least value over a box."""
    ends = np.where(matrix.data > 0, lower[matrix.indices], upper[matrix.indices]) * matrix.data
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.bincount(rows, ends, matrix.shape[0])
