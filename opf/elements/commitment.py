"""Units that switch on and off, with three binaries for each unit and hour. Power is in MW.

    on_t - on_(t-1) = start_t - stop_t
    Σ start over the minimum up time ≤ on_t        Σ stop over the minimum down time ≤ 1 - on_t
    P = PMIN·on + Σ x                              0 ≤ x ≤ width·free

`free` is `on`, except that a unit with a ramp limit stays at PMIN in its first hour on and in its
last. This is (1)-(19) of Zhao and Wu (2014), with the minimum times of Rajan and Takriti (2005).
A unit with no minimum time, ramp or switching cost needs no start or stop, and links no hours.
"""

import numpy as np

from cases.arrays import Bools, Floats, Ints
from cases.study.chords import offer_chords
from cases.study.commitment import Terms
from opf.model import Dispatch, Expression, Market, Outcome, Point, Variables


class CommittedUnits(Dispatch):
    on: Variables

    def __init__(self, market: Market, terms: Terms, segments: int | None) -> None:
        self.market, self.terms = market, terms
        study, model, generators = market.study, market.model, market.study.generators
        offers = self.offers = offer_chords(study, terms, segments)
        each = market.units("", unit="")
        on = model.decisions(each, terms.held_on, ~terms.held_off, is_integer=True)
        self.start = model.decisions(each, 0, terms.is_linked, is_integer=True)
        self.stop = model.decisions(each, 0, terms.is_linked, is_integer=True)
        self.x = model.variables(market.units("", offers.unit), 0, offers.width_mw)
        self.may_move = model.decisions(each, ~terms.is_committed, ~terms.held_off)
        self.x.switch = self.may_move.columns[offers.unit]

        above_floor = self.x.sum(offers.unit, len(generators))
        super().__init__(study, on * terms.low_mw + above_floor)
        self.above_floor, self.free, self.on = above_floor, self.may_move, on
        self.floor_mw, self.span_mw = terms.low_mw, terms.high_mw - terms.low_mw
        self.initial_mw = np.where(terms.was_on, study.units.initial_mw, np.nan)
        market.network.inject(generators.bus, self.p)
        self._switching()
        self._output_limits()

        blocks = (self.x * offers.price).sum(offers.unit, len(generators))
        self.running_cost = self.on * offers.at_minimum + blocks
        self.switching_cost = (
            self.start * generators.startup_cost + self.stop * generators.shutdown_cost
        )
        model.cost("generation_cost", self.running_cost)
        if offers.quadratic.any():
            model.curve(self.x, offers.quadratic[:, :, None] * [0, 0, 1])
        model.cost("switching_cost", self.switching_cost / study.step_hours)

    def _rule(self, value: Expression, where: Bools, is_equality: bool = False) -> None:
        """value ≤ 0, or = 0, for the committed units among `where`."""
        model, limit = self.market.model, np.where(where & self.terms.is_committed, 0, np.nan)
        state = model.equal if is_equality else model.at_most
        state(self.on.label, value, limit, is_firm=True, is_priced=False)

    def _switching(self) -> None:
        terms, on, every = self.terms, self.on, self.terms.is_linked

        def within(event: Expression, periods: Ints) -> Expression:
            lags = range(1, periods[every].max(initial=1))
            return sum((event.before(lag) * (lag < periods) for lag in lags), event)

        self._rule(on - on.before(first=terms.was_on) - self.start + self.stop, every, True)
        self._rule(within(self.start, terms.min_up) - on, every)
        self._rule(within(self.stop, terms.min_down) + on - 1, every)

    def _output_limits(self) -> None:
        terms, free, on, model = self.terms, self.may_move, self.on, self.market.model
        first = self.start * terms.starts_at_minimum
        last = self.stop.before(-1) * terms.starts_at_minimum
        is_brief = terms.starts_at_minimum & (terms.min_up == 1)  # its first hour may be its last
        self._rule(free - on + first + last, ~is_brief, True)
        for rule in (free - on + first, free - on + last, on - first - last - free):
            self._rule(rule, is_brief)
        unit, width_mw = self.offers.unit, self.offers.width_mw
        limit = np.where((width_mw > 0) & terms.is_committed[unit], 0, np.inf)
        beyond = self.x - free[unit] * width_mw
        model.at_most(self.x.label, beyond, limit, is_firm=True, is_priced=False)

    def tidy(self, x: Floats) -> None:
        """Make a solver's decisions whole, and fill each unit's cheapest blocks first."""
        for block in (self.on, self.start, self.stop, self.may_move):
            x[:, block.columns] = block.at(x) > 0.5
        x[:, self.x.columns] = self.offers.filled(self.on.at(x) * self.above_floor.at(x))

    def report(self, point: Point, outcome: Outcome) -> None:
        outcome.columns["generators"].update(
            p_mw=self.p.at(point.x) + 0.0,
            on=self.on.at(point.x).astype(np.int64),
            cost_p=self.running_cost.at(point.x) + 0.0,
            switching_cost=self.switching_cost.at(point.x) + 0.0,
        )
