"""Security against outages. Each one is taken out of the network, and the flows are solved again.

No LODF is used. What the lost branches carried, and what the lost units gave, is injected into the
DC network without them. In lossless DC that is the whole power flow after the outage, and
elsewhere it is the linear limit that the market holds.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from analysis.checks.condition import Condition, not_verified, same_figures, same_table
from analysis.checks.restatements import LinearLimits, Supplies, Weighted
from cases.arrays import Floats, Ints
from cases.errors import InputError
from cases.results.result import Result
from cases.results.tables import flows_and_outputs, on_its_schedule
from cases.study import Study
from opf.model.tolerances import ENDLESS_MW, NEAR_LIMIT_MW

_POWER_PU = 1e-5
_MOST_BUSES, _LEAST_SAMPLE = 2_000_000, 100  # buses, summed over the outages that are solved
_NUMBERS = ("flow_mw", "limit_mw", "shadow_price", "overload_mw")


def restated(study: Study, tables: Any) -> Iterator[LinearLimits | Supplies]:
    """The limits that `security.csv` lists, each in its own hours."""
    if study.outages is None or not len(rows := _listed(study, tables)):
        return
    # A lost unit's weight differs from hour to hour, so each of those rows is a limit of its own.
    loses_unit = np.diff(study.outages.units.indptr)[rows["outage"]] > 0
    keys = rows[["outage", "line", "sign"]].assign(own=np.where(loses_unit, rows["period"], 0))
    limit = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    first = rows.iloc[np.unique(limit, return_index=True)[1]]

    def by_hour(values: Any, elsewhere: float = 0.0) -> Floats:
        grid = np.full((study.periods, len(first)), elsewhere)
        grid[rows["period"], limit] = values
        return grid

    names = np.array(
        [f"{k} after outage {c}" for k, c in zip(first["branch"], first["contingency"])]
    )
    eased = []
    if price := study.settings.overload_price:
        terms = by_hour(rows["overload_mw"]), 0, by_hour(np.inf), price, "overload_cost", 0
        overloads = Supplies("outage overload", np.zeros(len(first), np.int64), *terms, names=names)
        eased = [Weighted(overloads, -sparse.eye_array(len(first)))]
        yield overloads
    high, mu = by_hour(study.outages.limit_mw[rows["line"]], np.inf), by_hour(rows["shadow_price"])
    weights = _Networks.of(study, tables).weights(first)
    yield LinearLimits("secured branch", names, *weights, high=high, mu_max=mu, by_supply=eased)


def conditions(study: Study, result: Result) -> Iterator[Condition]:
    if study.outages is not None:
        yield from _flows(study, result.tables)
        yield from _findings(on_its_schedule(study, result.tables), result)


def _flows(study: Study, tables: Any) -> Iterator[Condition]:
    outages, rows, networks = study.outages, _listed(study, tables), _Networks.of(study, tables)
    assert outages is not None
    (flow_mw, p_mw), numbers = flows_and_outputs(study, tables), study.network.branches.rows + 1
    others = np.setdiff1d(np.arange(len(outages)), rows["outage"])
    most = max(_MOST_BUSES // len(study.network.buses) - len(outages) + len(others), _LEAST_SAMPLE)
    chosen = np.union1d(rows["outage"], np.random.default_rng(0).permutation(others)[:most])
    period, line, paid = (rows[name].to_numpy() for name in ("period", "line", "overload_mw"))
    listed, true_mw = rows.groupby("outage").indices, np.zeros(len(rows))
    most_mw, where = 0.0, ""
    for outage in chosen:
        after_mw, own = networks.after(outage, flow_mw, p_mw), listed.get(outage, period[:0])
        true_mw[own], excess_mw = after_mw[period[own], line[own]], abs(after_mw) - outages.limit_mw
        if study.settings.overload_price:
            excess_mw[period[own], line[own]] -= paid[own]
        if not excess_mw.max(initial=0) <= most_mw:
            excess_mw[np.isnan(excess_mw)] = np.inf
            hour, k = np.unravel_index(excess_mw.argmax(), excess_mw.shape)
            most_mw = float(excess_mw[hour, k])
            where = f"hour {hour + 1}, branch {numbers[k]} after outage {outages.names[outage]}"
    name, base = f"limits hold after all {len(outages):,} outages", study.network.base_mva
    if len(chosen) < len(outages):
        name = (
            f"limits hold after {len(chosen):,} of {len(outages):,} outages: the {len(listed):,} "
            "that bind, and a seeded sample"
        )
    yield Condition(name, most_mw / base, _POWER_PU, where)

    limit_mw = outages.limit_mw[line]
    over_mw = np.abs(true_mw) - limit_mw
    missed = {
        "flow_mw": rows["flow_mw"] - true_mw,
        "limit_mw": rows["limit_mw"] - limit_mw,
        "overload_mw": paid - np.maximum(over_mw, 0),
        "shadow_price": np.minimum(over_mw + NEAR_LIMIT_MW, 0) * (rows["shadow_price"] == 0),
    }
    yield _largest("security.csv follows from the flows", missed, _POWER_PU * base)


def _findings(study: Study, result: Result) -> Iterator[Condition]:
    from analysis.security.findings import security_summary
    from analysis.security.shares import shares_table
    from dcuc.security.factors import Lodf

    told, tables = result.summary["security"], result.tables
    true = security_summary(study, tables, result.objective, told["objective_without"])
    yield same_figures("the summary of security", result.summary, {"security": true})
    why = "only solving again without the outages could confirm it"
    yield not_verified(why, "summary.security.objective_without")
    expected = {}
    if "security_shares" in tables:
        expected["security_shares"] = shares_table(study, tables, Lodf(study))[0]
    if "outage_flows" in tables:
        from analysis.security.power_flows import after_outages

        tried = _known(study, tables["outage_flows"], "outage_flows")
        expected |= after_outages(study, tables, list(zip(tried["hour"], tried["contingency"])))
    for name, table in expected.items():
        yield same_table(f"{name}.csv follows from the result", tables[name], table, f"{name}.csv")


def _largest(condition: str, missed: dict[str, Any], tolerance: float) -> Condition:
    sizes = np.nan_to_num(np.abs(np.array(list(missed.values()), dtype=float)), nan=np.inf)
    if not sizes.size:
        return Condition(condition, 0.0, tolerance)
    column, row = np.unravel_index(sizes.argmax(), sizes.shape)
    where = f"security.csv, row {row + 2}, column {list(missed)[column]}"
    return Condition(condition, float(sizes.max()), tolerance, where)


def _known(study: Study, frame: pd.DataFrame, table: str) -> pd.DataFrame:
    """With the `period` and the `outage` of each row, counted from 0."""
    assert study.outages is not None
    names = frame["contingency"].astype(str)
    rows = frame.assign(
        contingency=names,
        period=pd.Index(np.arange(study.periods) + 1).get_indexer(pd.Index(frame["hour"])),
        outage=pd.Index(study.outages.names).get_indexer(pd.Index(names)),
    )
    _require((rows[["period", "outage"]] >= 0).all(axis=1), table, "hour and outage of the study")
    return rows


def _listed(study: Study, tables: Any) -> pd.DataFrame:
    """`security`, with the `line` among those in service and the `sign` of its flow."""
    rows = _known(study, tables["security"], "security")
    rows["line"] = pd.Index(study.network.branches.rows + 1).get_indexer(pd.Index(rows["branch"]))
    is_new = ~rows.duplicated(["period", "outage", "line"])
    _require((rows["line"] >= 0) & is_new, "security", "further branch in service")
    for name in _NUMBERS:
        rows[name] = pd.to_numeric(rows[name], errors="coerce").astype(float)
    return rows.assign(sign=np.where(rows["flow_mw"] < 0, -1.0, 1.0))


def _require(is_right: "pd.Series[bool]", table: str, what: str) -> None:
    if not is_right.all():
        raise InputError(f"{table}.csv, row {np.argmin(is_right) + 2}: it names no {what}")


class _Networks:
    """The study's DC network, without each outage in turn."""

    @staticmethod
    def of(study: Study, tables: Any) -> "_Networks":
        """Kept with the study, since one check restates its elements several times."""
        if "_networks" not in vars(study):
            vars(study)["_networks"] = _Networks(on_its_schedule(study, tables))
        return vars(study)["_networks"]

    def __init__(self, study: Study) -> None:
        assert study.outages is not None
        network, generators = study.network, study.generators
        lines, island = network.branches, network.buses.island
        self.outages, self.count, self.generators = study.outages, len(lines), len(generators)
        buses = sparse.eye_array(len(island), format="csr")
        buses = buses[:, np.delete(np.arange(len(island)), np.unique(island, True)[1])]
        self.across, self.fed = buses[lines.from_bus] - buses[lines.to_bus], buses[generators.bus]
        self.susceptance, self.island = 1 / (lines.x_pu * lines.tap), island[generators.bus]
        self.size_mw = np.clip(generators.rating_mw, 0, ENDLESS_MW) * ~generators.is_terminal
        self._weights: dict[bytes, tuple[sparse.csr_array, sparse.csr_array]] = {}

    def after(self, outage: int, flow_mw: Floats, p_mw: Floats) -> Floats:
        lost, opened, units = self.outages.of(outage)
        by_flow, by_output = self._response(outage)
        after_mw = flow_mw + flow_mw[:, opened] @ by_flow
        after_mw += np.einsum("tu,utb->tb", p_mw[:, units], by_output)
        after_mw[:, lost] = 0
        return after_mw

    def weights(self, pairs: pd.DataFrame) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Of each pair's flow in its direction, on the outputs and on the flows before."""
        columns = pairs[["outage", "line", "period", "sign"]].to_numpy(np.int64)
        if (key := columns.tobytes()) in self._weights:
            return self._weights[key]
        (outage, line, period, sign), every = columns.T, np.arange(len(pairs))
        by_unit, by_line = [(every[:0], every[:0], np.zeros(0))], [(every, line, sign * 1.0)]
        for each in np.unique(outage):
            own, (_, opened, units) = np.flatnonzero(outage == each), self.outages.of(each)
            by_flow, by_output = self._response(each)
            by_line += _entries(own, opened, sign[own] * by_flow[:, line[own]])
            by_unit += _entries(own, units, sign[own] * by_output[:, period[own], line[own]])
        found = []
        for entries, width in ((by_unit, self.generators), (by_line, self.count)):
            row, column, weight = map(np.concatenate, zip(*entries))
            found.append(sparse.csr_array((weight, (row, column)), (len(pairs), width)))
        self._weights[key] = found[0], found[1]
        return self._weights[key]

    def _response(self, outage: int) -> tuple[Floats, Floats]:
        """The (lost branch, branch) and (lost unit, period, branch) flows, for each MW lost."""
        _, opened, units = self.outages.of(outage)
        susceptance, injected = self.susceptance.copy(), [self.across[opened].toarray()]
        susceptance[opened] = 0
        for unit in units:
            shares = self.size_mw * (self.island == self.island[unit])
            shares[:, units] = 0
            total = shares.sum(axis=1, keepdims=True)
            shares /= np.where(total > 0, total, 1)
            shares[:, unit] = -1.0 * (total[:, 0] > 0)
            injected.append(shares @ self.fed)
        by_angle, angles = sparse.diags_array(susceptance) @ self.across, np.vstack(injected).T
        if angles.size:
            matrix = (self.across.T @ by_angle).tocsc()
            angles = splu(matrix, "MMD_AT_PLUS_A", 0.01, 1, 1).solve(angles)
        flows = (by_angle @ angles).T
        shape = len(units), len(self.size_mw), self.count
        return flows[: len(opened)], flows[len(opened) :].reshape(shape)


def _entries(rows: Ints, columns: Ints, weights: Floats) -> list[tuple[Ints, Ints, Floats]]:
    return [(rows, 0 * rows + column, each) for column, each in zip(columns, weights)]
