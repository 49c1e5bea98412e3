"""Nodal balances and line limits. In kW, for each section k and interval t:

    flow[k,t] = baseline[k,t] + change by its devices[k,t] + Σ flow[section below k, t]
    -limit[k] - overload[k,t] ≤ flow[k,t] ≤ limit[k] + overload[k,t]

Flows point away from the substation, so the first three are its draw. Overloads are zero,
except in the elastic problem that finds which limits cannot be kept.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from cases.arrays import Floats
from opf.feeder.sections import Sections
from opf.feeder.terms import Changes, Terms, linear


class Balance:
    def __init__(
        self,
        block: Any,
        sections: Sections,
        changes: Changes,
        limit_kw: Floats,
        elastic: bool,
    ) -> None:
        count, intervals = sections.baseline_kw.shape
        block.flow = pyo.Var(range(count), range(intervals))
        block.overload = pyo.VarList(domain=pyo.NonNegativeReals)
        block.balance = pyo.ConstraintList()
        block.limit = pyo.ConstraintList()
        self.flow = block.flow
        self.overload: Terms = []
        for k, limit in enumerate(limit_kw[sections.conductor].tolist()):
            below = np.flatnonzero(sections.parent == k).tolist()
            for t, baseline_kw in enumerate(sections.baseline_kw[k].tolist()):
                flow = block.flow[k, t]
                terms = [(-1.0, flow), *((1.0, block.flow[j, t]) for j in below)]
                block.balance.add(
                    linear(terms + changes.of_section.get((k, t), [])) == -baseline_kw
                )
                if limit == np.inf:
                    continue
                if elastic:
                    overload = block.overload.add()
                    block.limit.add(flow - overload <= limit)
                    block.limit.add(flow + overload >= -limit)
                    self.overload.append((1.0, overload))
                else:
                    flow.bounds = (-limit, limit)
