"""The schedule for a market in AC or with losses, hour by hour where the hours allow it."""

import math
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cases.clock import Clock
from cases.errors import listing
from cases.results.result import Progress
from cases.study import Study
from cases.study.bids import no_bids
from cases.study.commitment import Terms
from dcuc.commitment.search import Search, relative_gap
from dcuc.scheduling.choice import FEW_DECISIONS, UNLIMITED_SECONDS, Choice
from dcuc.scheduling.corrections import CorrectedMarket
from dcuc.scheduling.iteration import Iteration, Trials
from dcuc.scheduling.lossless import choose_lossless
from dcuc.scheduling.lossy_trials import try_with_losses
from dcuc.scheduling.trial import Trial
from opf.elements.bids import DemandBids

if TYPE_CHECKING:
    from opf.solving.attempts import Job

_HOURS_TO_A_TRIAL = 4


def choose_with_losses(study: Study, terms: Terms, clock: Clock, progress: Progress) -> Choice:
    progress("Committing units", 0, 0)
    market, trials = CorrectedMarket(study, terms), partial(try_with_losses, study)
    whole = Iteration(market, trials, range(study.periods), _gap(study, terms), [])
    whole.run(_ending(clock), clock)
    return _choice([whole], clock) if whole.best else _none_works(whole, terms, clock, progress)


def choose_in_ac(
    study: Study, terms: Terms, job: "Job", clock: Clock, progress: Progress
) -> Choice:
    from dcuc.scheduling.ac_trials import AcTrials

    own, gap = _ending(clock), _gap(study, terms)
    market, trials = CorrectedMarket(study, terms), AcTrials(study, terms, job)
    spans = market.search_form.spans()
    if len(spans) < study.periods and terms.decisions > FEW_DECISIONS and len(study.bids):
        unshifted = _with_bids_held(study, study.bids.taken_mw)
        if len(CorrectedMarket(unshifted, terms).search_form.spans()) > 1:
            progress("Placing the bids", 0, 0)
            apart = AcTrials(unshifted, terms, job)
            if (bids_mw := _placed_bids(market, apart, gap, own.share(0.3))) is not None:
                held = _with_bids_held(study, bids_mw)
                market, trials = CorrectedMarket(held, terms), AcTrials(held, terms, job)
                spans = market.search_form.spans()

    if len(spans) > 1:  # if any hour is hopeless, it is likely to be the lightest
        lightest = spans[_by_load(market.study)[-1]]
        if trials(lightest, None) is None and trials.infeasible:
            return Choice(None, math.inf, *trials.diagnosis())
    done: list[Iteration] = []
    for hours in [spans[t] for t in _by_load(market.study)] if len(spans) > 1 else spans:
        progress("Committing units", len(done), len(spans))
        borrowed = [trial for each in done[-6:] for trial in each.tried]
        one = Iteration(market, trials, hours, gap, borrowed)
        if not done or terms.decisions > 100 * study.periods:
            if (first := trials(hours, None)) is None and trials.infeasible:
                return Choice(None, math.inf, *trials.diagnosis())
            one.tried += [first] if first else []
        one.run(own.share(min(2 / (len(spans) - len(done) + 1), 1)), clock)
        if one.best is None:
            if trials(hours, None) is None and trials.infeasible:
                return Choice(None, math.inf, *trials.diagnosis())
            return _none_works(one, terms, clock, progress)
        done.append(one)
    return _choice(sorted(done, key=lambda each: each.hours.start), own)


def _gap(study: Study, terms: Terms) -> float:
    return study.settings.gap if terms.decisions > FEW_DECISIONS else min(study.settings.gap, 1e-6)


def _ending(clock: Clock) -> Clock:
    return clock.within(UNLIMITED_SECONDS) if clock.deadline == math.inf else clock


def _by_load(study: Study) -> list[int]:
    """The hours from the heaviest down, so that each is much like the one before."""
    room_mw = np.where(study.generators.has_availability, study.generators.p_max_mw, 0)
    return np.argsort(room_mw.sum(axis=1) - study.fixed_mw.sum(axis=1), kind="stable").tolist()


def _with_bids_held(study: Study, bids_mw: np.ndarray) -> Study:
    bids = study.bids
    return replace(
        study,
        fixed_mw=study.fixed_mw + study.at_buses(bids.bus, bids_mw),
        fixed_mvar=study.fixed_mvar + study.at_buses(bids.bus, bids_mw * bids.q_per_p),
        bids=no_bids(study.periods),
    )


def _placed_bids(
    market: CorrectedMarket, apart: Trials, gap: float, clock: Clock
) -> np.ndarray | None:
    """What the bids take while units may be partly on. Held there, they link no hours."""
    hours = range(market.study.periods)
    relaxed, order = dict[int, Trial](), _by_load(market.study)
    for alike in (
        order[k : k + _HOURS_TO_A_TRIAL] for k in range(0, len(order), _HOURS_TO_A_TRIAL)
    ):
        middle = alike[len(alike) // 2]
        if (trial := apart(range(middle, middle + 1), None)) is None:
            return None
        relaxed |= dict.fromkeys(alike, trial)
    by_hour = [f.name for f in fields(Trial) if f.name not in ("objective", "is_balanced")]
    parts = {name: np.concatenate([getattr(relaxed[t], name) for t in hours]) for name in by_hour}
    near = replace(relaxed[0], **parts)  # type: ignore[arg-type]
    master = market.master(hours, gap / 10, near)
    market.add_cuts(master, [[(near, t, near.value(t, near, t))] for t in hours])
    z = Search(master, clock, gap).relax()
    return None if z is None else z[master.places(market.element(DemandBids).p.columns)]


def _choice(done: list[Iteration], clock: Clock) -> Choice:
    objective = sum(each.objective for each in done)
    estimate = sum(min(each.estimate, each.objective) for each in done)
    details = {
        "estimated_gap": relative_gap(objective, estimate),
        "schedules_tried": sum(len(each.schedules) for each in done),
    }
    return Choice(np.vstack([each.best[0] for each in done if each.best]), details=details)


def _none_works(one: Iteration, terms: Terms, clock: Clock, progress: Progress) -> Choice:
    study = one.market.study
    if not clock.left:
        return Choice(None)
    if (plain := choose_lossless(study, terms, clock, progress)).bound == math.inf:
        said = "no schedule that was tried works on the network, and without losses there is none"
        return replace(plain, message=f"{said}: {plain.message}")
    message = (
        f"none of the {len(one.schedules)} schedules tried for hour "
        f"{listing(np.array(one.hours) + 1)} works on the network, and there is no proof that none "
        "can."
    )
    tried = [(on, trial) for on, trial in one.schedules.values() if trial]
    if tried:
        on, closest = min(tried, key=lambda pair: np.abs(pair[1].on - pair[0]).sum())
        units = np.flatnonzero(closest.moved(on).any(axis=0))
        if len(units):
            named = listing(study.generators.rows[units] + 1)
            message += f" The closest needs gen {named} to be partly on."
    return Choice(None, message=f"{message} --voll would let load be shed or a surplus dumped.")
