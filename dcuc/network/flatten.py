"""From a model's blocks to its `LinearForm`.

Each row gets a record: its `block` among the model's rows and its `member` there; its `place` in a
point; its own `period`, and the `first` and `last` that it touches; its `scale`; its block's flags.
"""

import numpy as np
from scipy.sparse import csr_array

from cases.arrays import Bools, Floats, Ints
from dcuc.network.balance import DcBalance
from dcuc.network.form import LazyLimits, LinearForm
from dcuc.network.grid import ShiftFactors
from dcuc.solving import Program
from opf.model import Rows
from opf.model.builder import Model
from opf.model.terms import NONE, OBJECTIVE, Polynomial

_FLAGS = ("is_equality", "is_implied", "is_budget", "is_firm", "is_priced", "is_lazy")
_RECORD = [(name, np.int32) for name in ("block", "member", "period", "first", "last")]
_RECORD += [("place", np.int64), ("scale", float), *((flag, bool) for flag in _FLAGS)]  # type: ignore[list-item]


def flatten(network: DcBalance) -> LinearForm:
    model, periods = network.model, network.model.periods
    states = network.flows.columns, network.losses.columns
    is_flow = np.isin(np.arange(model.columns), states[0])
    is_last_resort = model.by_column("is_last_resort")
    columns = np.setdiff1d(np.arange(model.columns), np.concatenate(states))
    records, bounds = [np.zeros(0, _RECORD)], [np.zeros(0)]
    entries, lazy = [(NONE, NONE, NONE, np.zeros(0))], []
    for block, rows in enumerate(model.rows):
        if (is_lazy := _limits_flows_alone(rows, is_flow, is_last_resort)).any():
            lazy.append((block, rows.only(is_lazy)))
            rows = rows.only(~is_lazy)
        if len(rows):
            row, period, column, weight = rows.entries(model.columns)
            entries.append((sum(map(len, records)) + row, period, column, weight))
            records.append(own := _records(model, block, rows, periods))
            own["first"] = np.where(own["period"] < 0, periods - 1, own["period"])
            own["last"] = np.maximum(own["period"], 0)
            np.minimum.at(own["first"], row, period.astype(np.int32))
            np.maximum.at(own["last"], row, period.astype(np.int32))
            shape = (periods, len(rows)) if rows.period is None else len(rows)
            bounds.append(np.broadcast_to(rows.bound, shape).ravel())
    table = np.concatenate(records).view(np.recarray)
    row, period, column, weight = map(np.concatenate, zip(*entries))

    def matrix(own: Ints) -> csr_array:
        kept = np.isin(column, own)
        place = period[kept] * len(own) + np.searchsorted(own, column[kept])
        return csr_array((weight[kept], (row[kept], place)), (len(table), periods * len(own)))

    blocks = [each for each in model.blocks if each not in (network.flows, network.losses)]
    lower, upper = (np.hstack([getattr(b, s) for b in blocks]).ravel() for s in ("lower", "upper"))
    linear, quadratic, offset = _costs(model, columns)
    is_integer = np.tile(model.by_column("is_integer")[columns], periods)
    stated = matrix(columns), np.concatenate(bounds), table.is_equality.copy()
    program = Program(linear, quadratic, lower, upper, *stated, is_integer, offset)
    by_states, injection = (matrix(states[0]), matrix(states[1])), network.injection
    factors = ShiftFactors(network.grid, np.unique(injection.item))
    limits, flows_mw = _flow_limits(network, lazy), network.grid.flows_mw(injection.constant)
    return LinearForm(
        network, columns, program, *by_states, table, limits, injection, factors, flows_mw
    )


def _limits_flows_alone(rows: Rows, is_flow: Bools, is_last_resort: Bools) -> Bools:
    terms = rows.expression
    if rows.period is not None or rows.is_equality or not rows.is_priced or len(terms.weight) > 1:
        return np.zeros(len(rows), dtype=bool)
    on_flow, eases = is_flow[terms.column], is_last_resort[terms.column] & (terms.weight[0] < 0)
    flows, others = (np.bincount(terms.item, of, len(terms)) for of in (on_flow, ~on_flow & ~eases))
    return ((others == 0) & (flows > 0))[rows.member]


def _records(model: Model, block: int, rows: Rows, periods: int) -> np.ndarray:
    """Hourly rows have one for each of the first `periods`."""
    if rows.period is None:
        period = np.arange(periods)[:, None]
        place = period * model.hourly_rows + rows.index
    else:
        period, place = rows.period, model.periods * model.hourly_rows + rows.index
    table = np.zeros(place.shape, _RECORD)
    table["block"], table["member"], table["period"] = block, rows.member, period
    table["place"], table["scale"] = place, rows.scale
    for flag in _FLAGS:
        table[flag] = np.broadcast_to(getattr(rows, flag), len(rows.expression))[rows.member]
    return table.ravel()


def _flow_limits(network: DcBalance, blocks: list[tuple[int, Rows]]) -> LazyLimits:
    model, records = network.model, [np.zeros(0, _RECORD)]
    entries, bounds = [(NONE, NONE, np.zeros(0))], [np.zeros((1, 0))]
    for block, rows in blocks:
        terms = rows.expression[rows.member]
        entries.append((sum(map(len, records)) + terms.item, terms.column, terms.weight[0]))
        records.append(_records(model, block, rows, 1))
        bounds.append(rows.bound)
    table, longest = np.concatenate(records).view(np.recarray), max(map(len, bounds))
    limit, column, weight = map(np.concatenate, zip(*entries))
    bound = np.hstack([np.broadcast_to(each, (longest, each.shape[1])) for each in bounds])
    own = np.isin(column, network.flows.columns)
    flow = np.searchsorted(network.flows.columns, column[own])
    weights = csr_array((weight[own], (limit[own], flow)), (len(table), len(network.flows)))
    relief = csr_array((weight[~own], (limit[~own], column[~own])), (len(table), model.columns))
    return LazyLimits(weights, np.broadcast_to(bound, (model.periods, len(table))), table, relief)


def _costs(model: Model, columns: Ints) -> tuple[Floats, Floats, float]:
    """The linear and the quadratic cost of each variable, and the constant of the named costs."""
    linear, quadratic = np.zeros((2, model.periods, len(columns)))
    for term in model.terms:
        if not isinstance(term, Polynomial) or (term.rows != OBJECTIVE).any():
            raise ValueError("the DC network takes linear rows only")
        own = np.searchsorted(columns, term.columns)
        linear[:, own] += term.coefficients[:, :, 1]
        quadratic[:, own] += 2 * term.coefficients[:, :, 2]
    offset, hours = 0.0, np.arange(model.periods)[:, None]
    for cost in model.costs.values():
        if not np.isin(cost.column, columns).all():
            raise ValueError("a flow cannot have a cost: give it to a variable equal to the flow")
        np.add.at(linear, (hours, np.searchsorted(columns, cost.column)), cost.weight)
        offset += float(np.broadcast_to(cost.constant, (model.periods, 1)).sum())
    return linear.ravel(), quadratic.ravel(), offset
