"""What else a feeder result says, once its schedules and their bills are known to be right."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from analysis.checks.condition import Condition, not_verified, same_figures, same_table
from analysis.checks.feeder.bill import quantities
from analysis.checks.feeder.scheme import Scheme
from analysis.checks.summary import OF_THE_RUN
from analysis.feeders.figures import power_flow_figures, scheme_figures
from cases.results.result import Result
from cases.study.feeder.network import PHASES
from cases.study.feeder.study import FeederStudy


def conditions(study: FeederStudy, result: Result) -> Iterator[Condition]:
    told, step = result.summary, study.metering.step_hours
    names, schemes = list(told["schemes"]), dict[str, Any]()
    for index, given in enumerate(study.tariffs[: len(names)]):
        is_shifted = result.inputs.typed.revenue_neutral and index
        shift = told["schemes"][given.name]["base_shift"] if is_shifted else 0.0
        scheme = Scheme(study, result, given.shifted(shift))
        yield max(_tables(scheme), key=lambda found: found.residual)
        figures = scheme_figures(scheme.tables, step) | {"base_shift": shift}
        figures["base_price"] = scheme.tariff.base[:, study.feeder.energized].mean()
        if "power_flow" in scheme.tables:
            figures["power_flow"] = power_flow_figures(scheme.tables["power_flow"], step)
        # Results from before the peak charge have no peak_kw.
        schemes[given.name] = {n: v for n, v in figures.items() if n in told["schemes"][given.name]}
        if told["status"] == "optimal":
            schemes[given.name]["status"] = "optimal"
    span = {"intervals": study.baseline_kw.shape[1], "step_hours": step}
    yield same_figures("the summary follows from the tables", told, span | {"schemes": schemes})
    strays = sum((~table["scheme"].isin(names)).sum() for table in result.tables.values())
    yield Condition("every row is of a scheme", float(strays), 0.0)

    of_the_run = "binaries", "rounds", "limits_added", "voltage_limits.power_flows"
    others = "summary.residuals.*", "summary.unfinished_schemes"
    yield not_verified(OF_THE_RUN, *others, *(f"summary.schemes.*.{name}" for name in of_the_run))
    yield not_verified(
        "it is OpenDSS's, and the script is not stored",
        *(f"power_flow.{name}" for name in ("opendss_kw", "load_response_kw", "v*_pu")),
        "voltages.*",
        "summary.untouched_circuit.*",
    )
    why = "the schedule without voltage limits is not stored"
    yield not_verified(why, "summary.schemes.*.voltage_limits.objective_without")


def _tables(scheme: Scheme) -> Iterator[Condition]:
    study, feeder, tables = scheme.study, scheme.feeder, scheme.tables

    def same(name: str, keys: list[str], true: pd.DataFrame) -> Condition:
        """`true` has a row for each of the keys, in any order."""
        wanted = tables[name][keys].astype(str).merge(true.astype(dict.fromkeys(keys, str)), "left")
        title = f"scheme {scheme.tariff.name}: the tables follow the study"
        return same_table(title, tables[name], wanted.drop(columns=keys), f"{name}.csv")

    labels = {name: feeder.column(name) for name in ("bus", "phases", "kind")}
    yield same("schedule", ["device"], pd.DataFrame({"device": scheme.names, **labels}))
    network, phases = feeder.network, np.array([*PHASES])
    lines = [network.lines[index] for index in network.line[3:]]
    labels = {"line": network.line[3:] + 1, "phase": phases[network.phase[3:]]}
    ends = {"from": [line.from_bus for line in lines], "to": [line.to_bus for line in lines]}
    limit_kw = np.where(np.isinf(network.limit_kw), np.nan, network.limit_kw)[3:]
    yield same("flows", ["line", "phase"], pd.DataFrame(labels | ends).assign(limit_kw=limit_kw))

    band = np.repeat(scheme.tariff.threshold_kw, study.metering.period_intervals, axis=1)
    upper, lower = np.where(np.isinf(band), np.nan, band).reshape(2, -1)
    baseline = (feeder.column("shares").T * feeder.column("sign")) @ study.baseline_kw
    index = pd.MultiIndex.from_product(
        [range(1, scheme.intervals + 1), phases], names=["interval", "phase"]
    )
    columns = {"baseline_kw": baseline.T.ravel(), "upper_kw": upper, "lower_kw": lower}
    yield same("substation", ["interval", "phase"], pd.DataFrame(columns, index).reset_index())
    billed = quantities(scheme).rename("quantity").reset_index()
    peak = tables["bill"][tables["bill"]["charge"] == "peak"]
    if scheme.tariff.peak:
        peak = peak.assign(quantity=peak["cost"] / scheme.tariff.peak)
    yield same("bill", ["charge", "phase", "period"], pd.concat([billed, peak[list(billed)]]))
    if (flow := tables.get("power_flow")) is not None:
        true = flow[["interval", "phase", "opendss_kw"]].merge(tables["substation"], "left")
        true["difference_kw"] = true["opendss_kw"] - true["kw"]
        true["network_kw"] = true["difference_kw"] - flow["load_response_kw"].to_numpy()
        keys = ["interval", "phase"]
        yield same(
            "power_flow",
            keys,
            true[[*keys, "kw", "difference_kw", "network_kw"]].drop_duplicates(keys),
        )
