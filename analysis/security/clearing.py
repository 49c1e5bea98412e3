"""Clear the market, screen its flows, monitor the pairs that break a limit, and clear it again.

The first round has no limit after any outage, so it also gives the cost of security. With
`--commit` a round chooses a schedule. If that is not secure, the same schedule is dispatched
securely, and the rounds end once that lies within the gap of a bound.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from analysis.clearing.remedies import with_remedies
from analysis.running import out_of_time
from analysis.security.diagnosis import pairs_at_fault, with_elastic_pairs
from analysis.security.findings import with_findings
from cases.arrays import Bools
from cases.clock import OutOfTime, command_clock, keeping_to
from cases.results.result import Progress, Result
from cases.results.tables import flows_and_outputs, hourly
from cases.study import Study
from dcuc.security import Monitor

Clear = Callable[[Study], Result]

MOST_SCHEDULES = 20
FIRST_SHARE, LATER_SHARE = 0.3, 0.8
"""Of the time that is left, for the search without outages and for each search with them."""
_IN_RANGES = 0.5  # of its rating: `explain` keeps a pair that is loaded more within its ranges


def cleared_securely(study: Study, clear: Clear, last: Clear | None, progress: Progress) -> Result:
    """`last` clears the market once more at the end, and adds to its tables."""
    try:
        rounds = _Rounds(study, clear, progress)
        result = rounds.run()
        if not result.solved:
            return rounds.diagnosed(result)
        if last:
            result = rounds.once_more(result, last)
    except OutOfTime:
        return _out_of_time(study, {})
    if not result.solved:
        return result
    return with_findings(rounds.on_schedule(result), result, rounds.monitor, rounds.plain, progress)


class _Rounds:
    def __init__(self, study: Study, clear: Clear, progress: Progress) -> None:
        self.study, self.clear, self.progress = study, clear, progress
        self.chooses = study.settings.commit and not study.commitment
        self.monitor = Monitor(study)
        self.plain: float | None = None
        """The objective without outages."""

    def run(self) -> Result:
        return self._committed() if self.chooses else self._dispatched(self.study)

    def on_schedule(self, result: Result) -> Study:
        return self.study.on_schedule(self._on(result)) if self.chooses else self.study

    def once_more(self, result: Result, last: Clear) -> Result:
        """With the limits that do not bind as well, since they end the ranges of `explain`."""
        study, notes = self.on_schedule(result), []
        self.monitor.lodf.pick_up_by(study.on)
        if not self.monitor.add_all():
            self.monitor.add_near(*flows_and_outputs(study, result.tables), _IN_RANGES)
            notes.append(
                "Of the limits after outages, valid_from and valid_to heed only those that come "
                "nearest on each branch."
            )
        again = self._dispatched(study, last)
        if not again.solved:
            return again
        kept = ("status", "bound", "gap", "commitment") if self.chooses else ()
        summary = again.summary | {k: result.summary[k] for k in kept if k in result.summary}
        notes += [note for note in result.summary["notes"] if self.chooses and "schedule" in note]
        return replace(again, summary=summary | {"notes": [*summary["notes"], *notes]})

    def diagnosed(self, result: Result) -> Result:
        """Where the market has a solution without outages, every pair at fault."""
        if result.summary.get("out_of_time"):
            return _out_of_time(self.study, result.tables)
        if not len(self.monitor) or self.study.settings.overload_price:
            return result
        self.progress("Looking for the outages at fault", 0, 0)
        self.study = with_elastic_pairs(self.study)
        try:
            elastic = self.run()
        except OutOfTime:
            return result
        if not elastic.solved or not (found := pairs_at_fault(elastic.security, result.status)):
            return result
        named = Result(
            result.summary | {"message": found[0]}, {"diagnosis": found[1]}, result.inputs
        )
        named.summary["message"] = with_remedies(self.study, named)
        return named

    def _dispatched(self, study: Study, clear: Clear | None = None) -> Result:
        while True:
            held = self.monitor.applied(study)
            result = (clear or self.clear)(held)
            if not result.solved or self._is_secure(held, result):
                return result

    def _is_secure(self, held: Study, result: Result) -> bool:
        if held.monitored is None and self.plain is None:
            self.plain = result.objective
        self.progress("Screening the outages", 0, 0)
        return self.monitor.is_secure(held, *flows_and_outputs(held, result.tables))

    def _committed(self) -> Result:
        from analysis.clearing.committing import with_gap
        from dcuc.commitment.search import within_gap
        from dcuc.scheduling.choice import Choice

        study, monitor, gap = self.study, self.monitor, self.study.settings.gap
        best, bound = None, -math.inf
        for _ in range(MOST_SCHEDULES):
            held = monitor.applied(study)
            with keeping_to(command_clock().share(LATER_SHARE if len(monitor) else FIRST_SHARE)):
                result = self.clear(held)
            if not result.solved:
                break
            on, details = self._on(result), result.summary.get("commitment", {})
            if result.summary.get("bound") is not None:
                bound = max(bound, result.summary["bound"])
            is_backed = monitor.accepts(held, on)
            is_secure = self._is_secure(held, result) and is_backed
            if is_secure and (best is None or result.objective <= best[0].objective):
                return result
            result = _no_secure_schedule(result)
            if is_backed and not is_secure:
                with suppress(OutOfTime):
                    mended = self._dispatched(study.on_schedule(on))
                    if mended.solved and (best is None or mended.objective < best[0].objective):
                        best = mended, details
            if is_secure or (best and within_gap(best[0].objective, bound, gap)):
                break
        if best is None:
            return result
        return with_gap(best[0], Choice(self._on(best[0]), bound, details=best[1]), gap)

    def _on(self, result: Result) -> Bools:
        return hourly(self.study, result.tables, "generators", "on") == 1


def _no_secure_schedule(insecure: Result) -> Result:
    kept = {n: insecure.summary[n] for n in ("model", "periods", "step_hours", "notes")}
    message = f"none of the {MOST_SCHEDULES} schedules that were tried withstands every outage"
    return Result(kept | {"status": "failed", "message": message}, {}, insecure.inputs)


def _out_of_time(study: Study, tables: dict) -> Result:
    """The hours that a round had finished may not be secure, so they are not kept."""
    kept = {name: table for name, table in tables.items() if not name.startswith("finished_")}
    result = out_of_time(study.inputs, OutOfTime(kept))
    result.summary.update(periods=study.periods, step_hours=study.step_hours, notes=[*study.notes])
    return result
