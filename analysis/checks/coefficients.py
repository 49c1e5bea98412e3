"""The coefficients of `explain`, tested in two ways.

Without the model: move the data at random, and solve the optimality conditions of the limits that
bind. Each line's multiplier must change by what its coefficients say.

With it: explain the market again, and compare every cell. That covers the ranges too.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from analysis.checks.condition import Condition, not_verified, same_table
from analysis.checks.elements import Elements
from analysis.checks.summary import time_to_solve_again
from analysis.checks.tangent import Tangent, offers_of
from analysis.congestion.tables import explain_dc
from analysis.security.clearing import cleared_securely
from cases.arrays import Floats
from cases.clock import OutOfTime, keeping_to
from cases.results.result import Result, no_progress
from cases.results.tables import hourly
from cases.study import Study
from dcuc.market import clear_dc
from dcuc.solving.duals import independent_parts
from opf.model.tolerances import ZERO_PRICE

_TABLES: tuple[str, ...] = (
    "congestion",
    "contributions",
    "constraint_parts",
    "constraint_contributions",
)
_TABLES += ("security_parts", "security_contributions")
_DATUM = ["kind", "id", "datum_hour", "part"]
_MOST_UNKNOWNS = 1500  # in one dense system


def conditions(study: Study, result: Result) -> Iterator[Condition]:
    tables = result.tables
    tangent = Tangent(Elements(study, tables), tables, offers_of(study, tables))
    if tangent.is_optimum and len(tables["contributions"]):
        yield _by_linear_system(tangent, tables)
    yield from _by_solving_again(study, result)


def _by_solving_again(study: Study, result: Result) -> Iterator[Condition]:
    names = [f"{table}.*" for table in _TABLES]
    is_held = "direction" in result.tables.get("storage", ())
    if study.outages is not None and (is_held or study.settings.commit):
        yield not_verified("the limits after outages were found on other schedules too", *names)
        return
    if is_held:
        held = hourly(study, result.tables, "storage", "direction")
        study = study.with_storage(direction=held.astype(np.int64))
    try:
        with keeping_to(time_to_solve_again(result)):
            again = explain_dc(study) if study.outages is None else _securely(study)
    except OutOfTime:
        yield not_verified("explaining it again would take longer than a check may", *names)
        return
    for table, column in (("generators", "p_mw"), ("bids", "p_mw"), ("buses", "lmp_p")):
        told, true = (
            result.tables[table][column],
            again.tables[table][column] if again.solved else None,
        )
        if true is None or not np.allclose(told.astype(float), true, 1e-7, 1e-6, equal_nan=True):
            yield not_verified("solved again, the market ends on another of its optima", *names)
            return
    for name in _TABLES:
        if name in again.tables:
            pair_of = result.tables[name], again.tables[name]
            yield same_table(f"{name}.csv, when explained again", *pair_of, f"{name}.csv", 1e-6)


def _securely(study: Study) -> Result:
    again = cleared_securely(study, clear_dc, explain_dc, no_progress)
    if again.summary.get("out_of_time"):
        raise OutOfTime
    return again


def _by_linear_system(tangent: Tangent, tables: dict[str, pd.DataFrame]) -> Condition:
    study, rows = tangent.study, tables["contributions"]
    # At the end of its range a datum has two derivatives, and the table has one of them.
    is_inside = (rows["valid_from"] + 1e-6 < rows["datum"]) & (
        rows["datum"] < rows["valid_to"] - 1e-6
    )
    rows = rows[is_inside & rows["kind"].isin(["gen", "bid", "energy", "ramp up", "ramp down"])]
    rows = rows.assign(id=pd.to_numeric(rows["id"]))
    number = rows.groupby(_DATUM, sort=False).ngroup().to_numpy()
    moves = np.random.default_rng(0).uniform(0.5, 1.5, number.max(initial=-1) + 1)
    change = _response(tangent, rows.drop_duplicates(_DATUM), moves)
    terms = rows["coefficient"] * moves[number]
    claimed, size = (t.groupby([rows["hour"], rows["branch"]]).sum() for t in (terms, terms.abs()))

    branches, lines = study.network.branches, tables["congestion"]
    position, largest, where = pd.Index(branches.rows + 1), 0.0, ""
    for line in lines[(lines["limit"] == "flow") & (lines["unique"] == 1)].to_dict("records"):
        circuits = position.get_indexer(pd.Index(map(int, str(line["circuits"]).split(" + "))))
        places = (line["hour"] - 1) * len(branches) + circuits
        if any((tangent.rows[f"mu_angle_{side}"][places] >= 0).any() for side in ("min", "max")):
            continue
        by_circuit = sum(
            np.append(change, 0)[tangent.rows[n][places]] for n in ("mu_from", "mu_to")
        )
        true = np.average(by_circuit, weights=branches.limit_mva[circuits])
        key = line["hour"], line["branch"]
        if (missed := abs(claimed.get(key, 0) - true) / (1 + size.get(key, 0))) > largest:
            largest, where = missed, f"hour {key[0]}, branch {key[1]}"
    return Condition("coefficients solve the optimality conditions", largest, 1e-5, where)


def _response(tangent: Tangent, data: pd.DataFrame, moves: Floats) -> Floats:
    """Of each row's multiplier; NaN where the system is too large or too nearly singular."""
    study, program = tangent.study, tangent.program
    units, count = tangent.p_mw.shape[1], tangent.p_mw.size
    hour, kind = data["datum_hour"].to_numpy(int) - 1, data["kind"].to_numpy()
    ids, is_price = data["id"].to_numpy(int), data["part"].str.startswith("marginal").to_numpy(bool)
    unit = hour * units + pd.Index(study.generators.rows + 1).get_indexer(pd.Index(ids))
    column = np.where(kind == "gen", unit, 2 * count + hour * len(study.bids) + ids - 1)
    linear, held = np.zeros((2, len(program.linear)))
    bound, trades = np.zeros(len(program.bound) + 1), np.isin(kind, ["gen", "bid"])
    linear[column[trades & is_price]] = np.where(kind == "gen", moves, -moves)[trades & is_price]
    linear[count : 2 * count] = linear[:count]
    held[column[trades & ~is_price]] = moves[trades & ~is_price]
    for name in set(kind[~trades]):
        own = kind == name
        place, hours = (ids - 1, study.step_hours) if name == "energy" else (unit, 1.0)
        bound[tangent.rows[name][place[own]]] = moves[own] / hours

    inside = np.maximum(np.minimum(-program.lower, program.upper), 1e-9 * tangent.level)
    is_free = np.abs(program.reduced_cost(tangent.point)) < inside
    free = np.flatnonzero(is_free & (program.lower < program.upper) & (held == 0))
    binding = np.flatnonzero(
        program.is_equality | (tangent.y > np.maximum(program.bound, ZERO_PRICE))
    )
    border, right = program.matrix[binding][:, free], (bound[:-1] - program.matrix @ held)[binding]
    change = np.zeros(len(program.bound))
    for rows, columns in independent_parts(sparse.csr_array(border)):
        change[binding[rows]] = np.nan
        if len(rows) + len(columns) > _MOST_UNKNOWNS:
            continue
        part, curvature = border[rows][:, columns].toarray(), program.quadratic[free[columns]]
        system = np.block([[np.diag(curvature), part.T], [part, np.zeros((len(rows),) * 2)]])
        values, vectors = linalg.eigh(system, check_finite=False)
        if (kept := np.abs(values) > 1e-12).sum() == (np.abs(values) > 1e-8).sum():
            wanted = vectors[:, kept].T @ np.r_[-linear[free[columns]], right[rows]]
            change[binding[rows]] = (vectors[:, kept] @ (wanted / values[kept]))[len(columns) :]
    return change
