"""A cleared market is right if the network and every participant are at a joint optimum."""

from collections.abc import Iterator

from analysis.checks import layout, market, price_sets, security, summary
from analysis.checks.condition import Condition, not_verified
from analysis.checks.elements import Elements
from analysis.checks.tangent import Tangent, offers_of
from cases.results.result import Result
from cases.results.tables import cleared_study
from cases.study import Study


def conditions(result: Result) -> Iterator[Condition]:
    return of_study(cleared_study(result.inputs, result.tables), result)


def of_study(study: Study, result: Result) -> Iterator[Condition]:
    if is_dc := study.settings.model == "dc":
        from analysis.checks.dc_network import conditions as network_conditions
    else:
        from analysis.checks.ac_network import conditions as network_conditions
    is_optimum, tables = True, result.tables
    yield from summary.horizon(study, result)
    yield from layout.conditions(study, tables)
    for conditions_of in (network_conditions, market.conditions, security.conditions):
        for found in conditions_of(study, result):
            is_optimum &= found.passed
            yield found
    if not is_dc:
        why = "in AC it rests on how the solver's barrier responds"
        yield not_verified(why, "buses.unique_[pq]", "reserves.unique")
    elif is_optimum:
        tangent = Tangent(Elements(study, tables), tables, offers_of(study, tables))
        yield from price_sets.conditions(tangent, tables)
