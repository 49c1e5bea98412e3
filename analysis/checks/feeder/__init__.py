"""Verify a feeder result from its tables. None of the model's code takes part."""

from dataclasses import replace

from analysis.checks.condition import Condition
from analysis.checks.feeder import figures
from analysis.checks.feeder.bill import bill
from analysis.checks.feeder.devices import devices, storage, transfers
from analysis.checks.feeder.network import network, voltages
from analysis.checks.feeder.scheme import Scheme, money
from cases.results.result import Result
from cases.study.feeder.reading import read_feeder
from cases.study.feeder.study import FeederStudy


def conditions(result: Result) -> list[Condition]:
    study = read_feeder(result.inputs).study
    found = study_conditions(study, result)
    if all(each.passed for each in found):
        found += figures.conditions(study, result)
    return found


def study_conditions(study: FeederStudy, result: Result) -> list[Condition]:
    """The worst case of each condition over the schemes."""
    schemes, worst = result.summary["schemes"], dict[str, Condition]()
    neutral = result.inputs.typed.revenue_neutral
    unfinished = result.summary.get("unfinished_schemes", ()) if result.status != "optimal" else ()
    finished = study.tariffs[: max(len(study.tariffs) - len(unfinished), 1)]
    for index, given in enumerate(finished):
        figures = schemes[given.name]
        tariff = given.shifted(figures["base_shift"] if neutral and index else 0.0)
        scheme = Scheme(study, result, tariff)
        claims = [figures, result.summary] if given is finished[-1] else [figures]
        found = [*devices(scheme), *transfers(scheme), *storage(scheme), *network(scheme)]
        found += bill(scheme, claims)
        if band := result.inputs.typed.voltage_limits:
            found += voltages(scheme, band, figures)
        if neutral:
            first = schemes[study.tariffs[0].name]["objective"]
            found.append(money("revenue neutrality", figures["objective"] - first, first))
        for one in found:
            old = worst.get(one.condition)
            if old is None or one.residual / one.tolerance > old.residual / old.tolerance:
                where = f"scheme {given.name}, {one.where}".removesuffix(", ")
                worst[one.condition] = replace(one, where=where)
    return list(worst.values())
