"""A cleared market is right if the network and every participant are at a joint optimum."""

from collections.abc import Iterator

from analysis.checks import market
from analysis.checks.condition import Condition
from cases.results.result import Result
from cases.results.tables import cleared_study


def conditions(result: Result) -> Iterator[Condition]:
    study = cleared_study(result.inputs, result.tables)
    if result.summary["model"] == "dc":
        from analysis.checks.dc_network import conditions as network_conditions
    else:
        from analysis.checks.ac_network import conditions as network_conditions
    yield from network_conditions(study, result)
    yield from market.conditions(study, result)
