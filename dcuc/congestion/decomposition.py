"""Split each congested line's multiplier Γ. While the same limits bind,

    Γ = constant + Σ H·a + Σ H′·output + Σ H″·demand + Σ H‴·c

over the marginal offers' intercepts a, the generators and the demands that are held at a limit, and
the marginal bids' intercepts c. The constant is what line limits, fixed load and phase shifts add.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from cases.arrays import Floats, Ints
from cases.errors import listing
from cases.results.result import Progress, Result, no_progress
from cases.study import Study
from dcuc.congestion.basis import ZERO_PRICE, ActiveSet, Basis, Response
from dcuc.congestion.data import KINDS, PARTS, Data, market_data, owner_labels
from dcuc.congestion.ranges import Ranges
from dcuc.market.clearing import BLAS, Cleared, clear_market
from dcuc.market.model import Market

CONSTANTS = ("line_limits", "fixed_load", "phase_shifts")
_TOLERANCE = 1e-6


def explain_dc(study: Study, progress: Progress = no_progress) -> Result:
    """The lossless DC market's result, with the tables `congestion` and `contributions`."""
    result, cleared = clear_market(Market(study), progress)
    if cleared is None:
        return result
    with BLAS.limit(limits=1):
        split = _Split(cleared, progress)
        congestion, contributions = split.congestion(), split.contributions()
    gap = (congestion[list(PARTS)].sum(axis=1) - congestion["multiplier"]).abs()
    size = 1 + congestion[[*PARTS, *CONSTANTS]].abs().max(axis=1)
    missed = float((gap / size).to_numpy().max(initial=0))
    if not missed <= _TOLERANCE:
        message = f"The market clears, but the parts miss a multiplier by {gap.max():.1e}."
        return Result({"status": "failed", "model": "dc", "message": message}, {}, study.inputs)
    summary = {
        **result.summary,
        "residuals": {**result.summary["residuals"], "decomposition": missed},
        "notes": [*result.summary["notes"], *_notes(congestion, contributions)],
    }
    tables = {"congestion": congestion, "contributions": contributions, **result.tables}
    return replace(result, summary=summary, tables=tables)


class _Split:
    """A `line` here is one limit that is met in one hour, with the circuits that are tied to it."""

    def __init__(self, cleared: Cleared, progress: Progress) -> None:
        self.cleared, self.active = cleared, ActiveSet(cleared)
        active, optimum = self.active, cleared.optimum
        self.market, self.data = optimum.market, market_data(active)
        limits, first = self.market.limits, optimum.first_limit
        self.hour, self.limit, self.share = optimum.hour, optimum.limit, limits.share[optimum.limit]
        self.multiplier = self.share * (cleared.point.y * active.is_binding)[first:]
        reach = [cleared.freedom.reach(first + line) for line in range(len(self.hour))]
        self.low, self.high = self.multiplier + self.share * np.reshape(reach, (-1, 2)).T
        self.unique = self.high - self.low < ZERO_PRICE
        is_branch = limits.flow[self.limit] < len(self.market.study.network.branches)
        self.shown = is_branch & (self.high > ZERO_PRICE)
        self.constants = np.zeros((len(self.hour), len(CONSTANTS)))

        ranges, bounds = Ranges(active, self.data), self._bounds()
        no_index = np.zeros(0, dtype=np.int64)
        found = [(no_index, no_index, np.zeros(0))]
        groups = active.joined_hours()
        for done, hours in enumerate(groups):
            progress("Explaining the congestion", done, len(groups))
            wanted = self.shown & active.is_binding[first:] & np.isin(self.hour, hours)
            if wanted.any():
                found += self._explain(Basis(active, hours), np.flatnonzero(wanted), ranges, bounds)
        line, datum, coefficient = map(np.concatenate, zip(*found))
        self.order = np.lexsort((limits.flow[self.limit], self.hour))
        rows = np.argsort(np.argsort(self.order)[line], kind="stable")
        self.line, self.datum, self.coefficient = line[rows], datum[rows], coefficient[rows]
        self.contribution = self.coefficient * self.data.value[self.datum] + 0.0
        self.valid = ranges.finished(cleared.solution.flows_mw)

    def _explain(
        self, basis: Basis, lines: Ints, ranges: Ranges, bounds: Floats
    ) -> list[tuple[Ints, Ints, Floats]]:
        """The (line, datum, coefficient) of one set of joined hours."""
        data, share = self.data, self.share[lines, None]
        rows = np.searchsorted(basis.rows, self.active.optimum.first_limit + lines)
        self.constants[lines] = share * basis.by_bound[rows] @ bounds[basis.rows] + 0.0
        found = []
        for hour in basis.hours:
            chosen = np.flatnonzero(np.maximum(data.hour, 0) == hour)
            response = _response(basis, data, chosen, hour)
            coefficients = share * response.y[rows] + 0.0
            same_hour = self.hour[lines, None] == data.hour[chosen]
            line, datum = np.nonzero(same_hour | (coefficients != 0))
            found.append((lines[line], chosen[datum], coefficients[line, datum]))
            if len(line):
                ranges.add(basis, chosen, response)
        return found

    def _bounds(self) -> Floats:
        """(row, constant): what each of the `CONSTANTS` adds to each row's bound."""
        market, optimum = self.market, self.active.optimum
        network, limits, ties = market.network, market.limits, market.ties
        flow, sign = limits.flow[self.limit], limits.sign[self.limit]
        circulating = network.flows_mw(np.zeros((1, len(network.island))))[0, flow]
        by_load = network.flows_mw(-market.withdrawn_mw)[self.hour, flow] - circulating
        load = np.concatenate([np.bincount(network.island, mw) for mw in market.withdrawn_mw])
        bounds = np.zeros((len(optimum.program.bound), len(CONSTANTS)))
        bounds[: optimum.first_limit, 1] = np.r_[ties.bound_mw * ties.is_equality, -load]
        bounds[optimum.first_limit :] = np.column_stack(
            [limits.bound_mw[self.limit], -sign * by_load, -sign * circulating]
        )
        return bounds

    def _branch_numbers(self, limit: Ints) -> Ints:
        numbers = self.market.study.network.branches.rows + 1
        return np.r_[numbers, 0 * self.market.network.held][self.market.limits.flow[limit]]

    def congestion(self) -> pd.DataFrame:
        limits, network = self.market.limits, self.market.network
        numbers, flow = self.market.study.network.buses.numbers, limits.flow[self.limit]
        cells = self.line * len(PARTS) + self.data.part[self.datum]
        parts = np.bincount(cells, self.contribution, len(self.hour) * len(PARTS))
        parts = parts.reshape(-1, len(PARTS)).astype(float)
        parts[:, 0] = self.constants.sum(axis=1)
        circuits = {
            lead: " + ".join(
                map(str, np.sort(self._branch_numbers(np.flatnonzero(limits.lead == lead))))
            )
            for lead in np.unique(self.limit)
        }
        columns = {
            "hour": self.hour + 1,
            "branch": self._branch_numbers(self.limit),
            "multiplier": self.multiplier,
            **dict(zip(PARTS, parts.T)),
            "unique": self.unique,
            "multiplier_min": np.maximum(self.low, 0),
            "multiplier_max": self.high,
            **dict(zip(CONSTANTS, self.constants.T)),
            "from_bus": numbers[network.from_bus[flow]],
            "to_bus": numbers[network.to_bus[flow]],
            "limit": np.where(limits.is_angle[self.limit], "angle", "flow"),
            "flow_mw": self.cleared.solution.flows_mw[self.hour, flow] / self.share,
            "circuits": np.array([circuits[lead] for lead in self.limit], dtype=object),
        }
        rows = self.order[self.shown[self.order]]
        return pd.DataFrame({name: values[rows] for name, values in columns.items()})

    def contributions(self) -> pd.DataFrame:
        data, datum, line = self.data, self.datum, self.line
        ids, buses = owner_labels(self.active)
        owner, value = data.owner[datum], data.value[datum]
        # A multiplier that could as well be another has no derivative.
        valid_from, valid_to = (np.where(self.unique[line], v[datum], value) for v in self.valid)
        columns = {
            "hour": self.hour[line] + 1,
            "branch": self._branch_numbers(self.limit)[line],
            "part": np.array(PARTS, dtype=object)[data.part[datum]],
            "kind": np.array(KINDS, dtype=object)[data.kind[datum]],
            "id": ids[owner],
            "bus": buses[owner],
            "coefficient": self.coefficient,
            "contribution": self.contribution,
            "valid_from": valid_from,
            "valid_to": valid_to,
            "datum": value,
            "datum_hour": data.hour[datum] + 1,
        }
        return pd.DataFrame(columns, copy=False)


def _response(basis: Basis, data: Data, chosen: Ints, hour: int) -> Response:
    """To the `chosen` data, which all belong to `hour`."""
    rows, entries = basis.during(hour)
    block, scale = data.block[chosen], data.scale[chosen]
    priced, tie = np.flatnonzero(data.is_intercept[chosen]), np.flatnonzero(block < 0)
    intercepts = np.searchsorted(basis.marginal, hour * entries.shape[1] + block[priced])
    own_rows = np.searchsorted(basis.rows, data.row[chosen[tie]])
    changes = np.zeros((len(priced) + len(tie) + len(rows), len(chosen)))
    changes[np.arange(len(priced) + len(tie)), np.r_[priced, tie]] = scale[np.r_[priced, tie]]
    is_output = (block >= 0) & ~data.is_intercept[chosen]
    changes[len(priced) + len(tie) :] = -entries[:, block] * (scale * is_output)
    return basis.response(intercepts, np.r_[own_rows, rows], changes)


def _notes(congestion: pd.DataFrame, contributions: pd.DataFrame) -> list[str]:
    notes, loose = [], congestion[~congestion["unique"]]
    if len(loose):
        notes.append(
            f"The multiplier of branch {listing(loose['branch'].unique())} is not unique in hour "
            f"{listing(loose['hour'].unique())}: the parts explain one value in the range from "
            "multiplier_min to multiplier_max."
        )
    stuck = contributions["valid_from"].to_numpy() == contributions["valid_to"].to_numpy()
    stuck &= contributions["coefficient"].to_numpy() != 0
    if stuck.any() and not len(loose):
        notes.append(
            "Some coefficients hold at one point only (valid_from equals valid_to). Tied linear "
            "offers share a coefficient equally, and it holds when they move together."
        )
    return notes
