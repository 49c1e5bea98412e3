"""What the loss of a unit adds to a flow, as the running units of its island pick up its output.

Each takes the same share of its PMAX:

    Σ PMAX·on·share = P of the lost unit        flow gained = Σ shift·PMAX·on·share

On a given schedule that is a weight on P. While units are being committed, on·share is a variable,
which McCormick's four inequalities make exact wherever `on` is 0 or 1.
"""

import numpy as np
from scipy.sparse import csr_array

from cases.arrays import Floats
from cases.study.outages import Pairs, pick_up_mw
from opf.model import Expression, Label, Market
from opf.model.tolerances import ENDLESS_MW

_ADVICE = "A unit whose loss is a contingency needs another one running in its island."


def flow_gained(market: Market, pairs: Pairs) -> Expression:
    """The MW of each of the pairs' terms."""
    on, size_mw = market.dispatch.on, pick_up_mw(market.study.generators)
    least, most = _reach(market, on)
    if ((least < most) & (size_mw > 0) & pairs.picks_up.any(axis=0)).any():
        return _while_committing(market, pairs, size_mw, least, most)
    total_mw, moved_mw = (size_mw * least @ each.T for each in (pairs.picks_up, pairs.unit_shifts))
    return market.dispatch.p[pairs.unit] * (moved_mw / np.where(total_mw > 0, total_mw, np.inf))


def _while_committing(
    market: Market, pairs: Pairs, size_mw: Floats, least: Floats, most: Floats
) -> Expression:
    model, on = market.model, market.dispatch.on
    losses = np.column_stack([pairs.outage[pairs.unit_pair], pairs.unit])
    _, first, loss_of_term = np.unique(losses, return_index=True, return_inverse=True, axis=0)
    lost, picks_up = pairs.unit[first], pairs.picks_up[first]
    is_open = ((least < most) & (size_mw > 0)).any(axis=0)
    steady_mw, open_mw = size_mw * least * ~is_open, size_mw * most * is_open
    smallest_mw = np.where(open_mw[:, None] * picks_up > 0, open_mw[:, None], np.inf).min(axis=2)
    sure_mw = size_mw * least @ picks_up.T
    sure_mw = np.where(sure_mw > 0, sure_mw, smallest_mw)
    has_rest, p = np.isfinite(sure_mw), market.dispatch.p[lost]
    # Shares are in MW of the average unit, so that their rows are of the size of the others.
    unit_mw = size_mw[size_mw > 0].mean()
    low, high = (unit_mw * mw / sure_mw for mw in _reach(market, p))
    low, high = np.minimum(low, 0), np.maximum(high, 0)
    share = model.variables(Label("", "area", np.arange(len(lost))), low, high)

    loss, unit = np.nonzero(picks_up & is_open)
    label, low, high = Label("", "area", np.arange(len(loss))), low[:, loss], high[:, loss]
    taken = model.variables(label, low, high)
    for product, rest in ((taken, on[unit]), (share[loss] - taken, 1 - on[unit])):
        model.at_most(label, product - rest * high, 0, is_firm=True)
        if low.any() or product is not taken:
            model.at_least(label, product - rest * low, 0, is_firm=True)

    def picked_up(weights: Floats, of: np.ndarray) -> Expression:
        """Σ (row, generator) weights·MW, in the loss that each row is `of`."""
        by_open = csr_array(weights[:, unit] * (loss == of[:, None]))
        by_steady = share[of] * (steady_mw @ weights.T)
        return (by_steady + (taken * open_mw[:, unit]).combined(by_open)) / unit_mw

    total = picked_up(picks_up * 1.0, np.arange(len(lost)))
    model.equal(share.label, total - p * has_rest, 0, is_firm=True)
    running = (on * (size_mw > 0)).combined(csr_array(picks_up * 1.0))
    needs = on[lost] * (has_rest & (size_mw[:, lost] > 0))
    label = market.units("pick-up", lost, "units", advice=_ADVICE)
    model.at_most(label, needs - running, 0, is_priced=False)
    return picked_up(pairs.unit_shifts, loss_of_term.ravel())


def _reach(market: Market, value: Expression) -> tuple[Floats, Floats]:
    blocks = market.model.blocks
    box = [np.hstack([getattr(block, side) for block in blocks]) for side in ("lower", "upper")]
    box = [np.clip(side, -ENDLESS_MW, ENDLESS_MW) for side in box]
    return value.least(*box), -(-value).least(*box)
