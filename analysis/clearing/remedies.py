"""The flag or column that would help a market with no solution, judged from its diagnosis."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from analysis.clearing.binding_limits import hour_ranges
from cases.results.result import Result
from cases.study import Study
from cases.study.adequacy import surplus_and_shortage_mw
from cases.study.outages import LIMIT

_LIKELY_MW = 20  # no load is so many times the case's
_MINOR = 0.05  # of the largest fault


def with_remedies(study: Study, result: Result) -> str:
    message = str(result.summary.get("message", ""))
    remedies = list(_remedies(study, result.tables.get("diagnosis", pd.DataFrame())))
    return " ".join([message.rstrip(".") + ".", *remedies]) if remedies else message


def _remedies(study: Study, faults: pd.DataFrame) -> Iterator[str]:
    settings, profile = study.settings, study.inputs.tables.get("profile")
    scale = (
        profile["scale"].median() if isinstance(profile, pd.DataFrame) and "scale" in profile else 1
    )
    if scale > _LIKELY_MW:
        yield (
            f"The profile's scale is about {scale:,.0f} times the case's load: if these are MW, "
            "head the column mw."
        )
        return
    kinds, (surplus_mw, shortage_mw) = _kinds(faults), surplus_and_shortage_mw(study)
    may_commit = not settings.commit and study.generators.is_committed.any()
    if may_commit and surplus_mw.any():
        yield f"The units' minimum output exceeds the load {_when(surplus_mw)}."
        kinds = kinds - {"VMAX", "overload"} | {"surplus"}
    if shortage_mw.any():
        yield f"The load exceeds all that the units can give {_when(shortage_mw)}."
        kinds = kinds - {"VMAX", "overload"} | {"shortage"}
    if may_commit and "surplus" in kinds:
        yield "--commit lets units switch off."
    shunt_mvar = study.network.base_mva * study.network.buses.shunt_pu.imag
    if settings.model == "ac" and not settings.switch_shunts:
        if kinds & {"reactive surplus", "VMAX"} and (mvar := shunt_mvar[shunt_mvar > 0].sum()):
            yield f"The case's {mvar:,.0f} MVAr of capacitors are always on; see --switch-shunts."
        elif "reactive shortage" in kinds and (shunt_mvar < 0).any():
            yield "The case's reactors are always on; see --switch-shunts."
    if not settings.voll and kinds & {"shortage", "reactive shortage", "surplus", "overload"}:
        yield "--voll X sheds load, or dumps a surplus, at X per MWh."
    if not settings.overload_price and "overload" in kinds:
        yield "--overload-price X lets a flow exceed its limit at X per MVA and hour."


def _kinds(faults: pd.DataFrame) -> set[str]:
    """What the diagnoses of AC, DC and commitment mainly find, in one set of words."""
    if "what" in faults:
        words = {"be served": "shortage", "be taken": "surplus", "overloaded": "overload"}
        return {kind for text, kind in words.items() if faults["what"].str.contains(text).any()}
    sizes: dict[str, float] = defaultdict(float)
    for limit, amount in zip(faults.get("limit", ()), faults.get("amount", ())):
        kind = "overload" if limit in ("RATE_A", "flow limit", LIMIT) else limit
        if limit.endswith("balance"):
            kind = "reactive " * limit.startswith("reactive")
            kind += "shortage" if amount > 0 else "surplus"
        sizes[kind] += abs(amount)
    kinds = {kind for kind, size in sizes.items() if size >= _MINOR * max(sizes.values())}
    # A limit that only stands in the way counts where easing it would let power through.
    return kinds | ({"overload", "VMAX"} if kinds & {"shortage", "surplus"} else {"VMAX"}) & set(
        sizes
    )


def _when(mw: np.ndarray) -> str:
    hours = (np.flatnonzero(mw) + 1).tolist()
    return f"in hour{'s' * (len(hours) > 1)} {hour_ranges(hours)}, by up to {mw.max():,.4g} MW"
