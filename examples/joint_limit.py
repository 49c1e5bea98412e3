"""A new constraint in one file: the first two units together give at most 150 MW."""

import numpy as np

from analysis.checks.elements import RESTATED, LinearLimits
from cases.results.tables import hourly
from opf.model import Label
from opf.welfare import ELEMENTS

UNITS, MOST_MW = [0, 1], 150


class JointLimit:
    def __init__(self, market):
        label = Label("joint limit", "group", np.array([1]))
        self.rows = market.model.at_most(label, market.dispatch.p[UNITS].sum(), MOST_MW)

    def report(self, point, outcome):
        price = self.rows.price(point)
        outcome.add("generators", "mu_joint", np.tile(price, len(UNITS)), UNITS)


def joint_limit(study, tables):
    """The same limit for `check`, from the result's tables and without the model."""
    weights = np.isin([np.arange(len(study.generators))], UNITS) * 1.0
    price = hourly(study, tables, "generators", "mu_joint")[:, UNITS[:1]]
    yield LinearLimits("group", [1], by_generator=weights, high=MOST_MW, mu_max=price)


ELEMENTS.append(JointLimit)
RESTATED.append(joint_limit)
