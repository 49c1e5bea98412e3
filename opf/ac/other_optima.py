"""What to say when the solver met several local optima in some hours."""

from typing import Any

import numpy as np

from cases.errors import listing
from opf.ac.model import AcMarket
from opf.model import Point
from opf.solving.neighbours import OtherOptimum


def other_optima(
    market: AcMarket, point: Point, met: list[OtherOptimum]
) -> tuple[dict[str, Any], str]:
    """The figures for the summary, and the note. Prices are compared with those reported."""
    model, rows, study = market.model, market.grid.p.index, market.study
    apart = model.price * np.abs([each.y[rows] - point.y[each.hour, rows] for each in met])
    k, bus = np.unravel_index(np.argmax(apart), apart.shape)
    figures: dict[str, Any] = {
        "hours": sorted({each.hour + 1 for each in met}),
        "largest_cost_difference": study.step_hours
        * model.money
        * max(each.excess for each in met),
        "mean_price_difference": float(apart.mean()),
        "largest_price_difference": float(apart.max()),
    }
    note = (
        f"Several local optima were met in hour {listing(figures['hours'], 5)}, and the cheapest "
        f"was kept. The others cost up to {figures['largest_cost_difference']:,.2f} more in a "
        f"period. Their prices differ by {apart.mean():,.2f} on average, and by {apart.max():,.2f} "
        f"at bus {study.network.buses.numbers[bus]} in hour {met[k].hour + 1}."
    )
    return figures, note
