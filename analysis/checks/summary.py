"""What every command's summary has: the record of the run, and the digest."""

from collections.abc import Iterator

from analysis.checks.condition import Condition, not_verified, same_figures
from cases.clock import Clock
from cases.errors import listing
from cases.formats.case import Case
from cases.results.digest import digest_of
from cases.results.result import FORMAT_VERSION, Result, plain
from cases.study import Study

OF_THE_RUN, DIGEST = "it records the run", "the digest of what was stored"
_SHORT_S = 5.0


def conditions(result: Result) -> Iterator[Condition]:
    told, inputs = result.summary, result.inputs
    expected = {"settings": plain(inputs.settings)}
    expected["format_version"] = min(told.get("format_version", 0), FORMAT_VERSION)
    if "isolated_load_mw" in told and isinstance(inputs.case, Case):
        expected["isolated_load_mw"] = inputs.case.isolated_load_mw
    yield same_figures("the settings are the study's", told, expected)
    names = "study", "notes", "message", "seconds", "versions.*"
    yield not_verified(OF_THE_RUN, *(f"summary.{name}" for name in names))
    yield from digest(result)


def digest(result: Result) -> Iterator[Condition]:
    if result.digest is None:
        return
    told, true = dict(result.digest), digest_of(plain(result.summary), result.tables)
    altered = [file for file in told | true if told.get(file) != true.get(file)]
    where = listing(altered) if altered else ""
    yield Condition(DIGEST, float(len(altered)), 0.0, where)


def horizon(study: Study, result: Result) -> Iterator[Condition]:
    span = {"periods": study.periods, "step_hours": study.step_hours}
    yield same_figures("the horizon is the study's", result.summary, span)
    yield not_verified(OF_THE_RUN, "summary.residuals.*", "summary.solver.*")


def time_to_solve_again(result: Result, share: float = 0.5) -> Clock:
    """So that a check takes no longer than the solve did, or a few seconds."""
    return Clock().working(share * max(float(result.summary.get("seconds", 0)), _SHORT_S))
