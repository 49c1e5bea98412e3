"""What is known of how good an AC optimum is: a relaxation's bound, and other optima."""

from typing import Any

import pandas as pd

from analysis.report.page import Section, Table


def bound_figures(summary: Any) -> list[tuple[str, str]]:
    found = summary["relaxation"]
    if found["gap"] is None:
        return []
    return [(f"{found['kind'].upper()} gap", f"{found['gap']:.3%}")]


def bound_section(summary: Any) -> Section:
    found = summary["relaxation"]
    text = (
        "An AC optimum is local. The relaxation allows every true dispatch and more, so none costs "
        "less than its bound. A gap may be the relaxation's, and need not mean that a cheaper "
        "dispatch exists."
    )
    row = {"relaxation": found["kind"].upper(), "objective": summary["objective"]}
    row |= {"bound": found["bound"], "proved global": "yes" if found["is_global"] else "no"}
    return Section("How far from the global optimum", text, [Table(pd.DataFrame([row]))])
