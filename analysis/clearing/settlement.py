"""Who pays and who earns, at the nodal prices.

A load pays lmp_p·P + lmp_q·Q for each hour, and a unit earns the same on its output. The operator
keeps the difference: the rent of congestion, losses and voltage limits.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from cases.results.result import Result
from cases.results.tables import hourly
from cases.study import Study


def settled(study: Study, result: Result) -> Result:
    """`result` with its `settlement` table and the totals in its summary."""
    table = settlement_table(study, result.tables)
    tables = {**result.tables, "settlement": table}
    return replace(result, summary={**result.summary, "settlement": totals(table)}, tables=tables)


def totals(table: pd.DataFrame) -> dict[str, float]:
    def received(party: str, column: str = "total") -> float:
        return float(table[column].to_numpy()[table["party"].to_numpy() == party].sum())

    return {
        "consumer_payment": -received("load"),
        "generator_revenue_real": received("generator", "real"),
        "generator_revenue_reactive": received("generator", "reactive"),
        "dcline_revenue": received("dcline"),
        "operator_surplus": received("operator"),
    }


def settlement_table(study: Study, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Each party over the horizon. Energy is what it injects, and money what it receives."""
    numbers, generators = study.network.buses.numbers, study.generators

    def column(table: str, name: str) -> np.ndarray:
        if name in ("lmp_q", "load_mvar", "q_mvar") and "lmp_q" not in tables["buses"]:
            return np.zeros((1, len(generators if table == "generators" else numbers)))
        return hourly(study, tables, table, name)

    p = np.hstack([-column("buses", "load_mw"), column("generators", "p_mw")])
    q = np.hstack([-column("buses", "load_mvar"), column("generators", "q_mvar")])
    bus = np.r_[np.arange(len(numbers)), generators.bus]
    real, reactive = p * column("buses", "lmp_p")[:, bus], q * column("buses", "lmp_q")[:, bus]
    amounts = study.step_hours * np.array([part.sum(axis=0) for part in (p, q, real, reactive)])
    lines = generators.dc_lines.rows
    party = np.repeat(
        ["load", "generator", "dcline"], [len(numbers), len(generators.rows), 2 * len(lines)]
    )
    shown = (party != "load") | p.any(axis=0) | q.any(axis=0)
    energy, reactive_energy, real, reactive = np.column_stack(
        [amounts[:, shown], -amounts.sum(axis=1)]
    )
    return pd.DataFrame(
        {
            "party": np.append(party[shown], "operator"),
            "id": np.append(np.r_[numbers, generators.rows + 1, lines + 1, lines + 1][shown], 0),
            "bus": np.append(numbers[bus][shown], 0),
            "energy_mwh": energy + 0.0,
            "reactive_mvarh": reactive_energy + 0.0,
            "real": real + 0.0,
            "reactive": reactive + 0.0,
            "total": real + reactive + 0.0,
        }
    )
