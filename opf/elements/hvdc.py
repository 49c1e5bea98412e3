"""DC lines. Each is a pair of terminals among the generators, whose injections its losses join:

P_to + (1 - loss_share)·P_from = -loss_mw
"""

from opf.model import Label, Market, Outcome, Point


class DcLineLosses:
    def __init__(self, market: Market) -> None:
        lines, p = market.study.generators.dc_lines, market.dispatch.p
        if len(lines.rows):
            gained = p[lines.to_terminal] + p[lines.from_terminal] * (1 - lines.loss_share)
            label = Label("losses", "dcline", lines.rows + 1)
            market.model.equal(label, gained, -lines.loss_mw, is_firm=True)

    def report(self, point: Point, outcome: Outcome) -> None:
        """The terminals are reported with the generators."""
