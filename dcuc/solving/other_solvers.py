"""A mixed-integer program for `--solver`. It gets no start, and is heard from only at the end."""

import math

import numpy as np

from cases.clock import Clock
from dcuc.solving.highs import Found
from dcuc.solving.program import Program
from opf.solving.pyomo import OtherSession, Solver, SolverError


def search_with(name: str, program: Program, clock: Clock, gap: float) -> Found:
    from pyomo import environ as pyo

    model, rows = pyo.ConcreteModel(), program.matrix.tolil()
    x = model.x = pyo.Var(
        range(len(program.linear)),
        domain=lambda _, k: pyo.Integers if program.is_integer[k] else pyo.Reals,
        bounds=lambda _, k: (program.lower[k], program.upper[k]),
    )
    # With its constant, since the gap is a share of the whole.
    terms = sum(c * x[k] for k, c in enumerate(program.linear) if c)
    model.cost = pyo.Objective(expr=terms + program.offset)
    model.rows = pyo.ConstraintList()
    for columns, weights, bound, equal in zip(
        rows.rows, rows.data, program.bound, program.is_equality
    ):
        if math.isfinite(bound):
            total = sum(a * x[k] for k, a in zip(columns or [0], weights or [0.0]))
            model.rows.add((bound if equal else None, total, bound))
    session = OtherSession(Solver(name, clock.left if math.isfinite(clock.left) else None, gap))
    try:
        status = session.solve(model)
    except SolverError:
        if clock.interrupted.is_set():  # Ctrl-C reaches the solver's process too
            return Found()
        raise
    bound = math.inf if status == "infeasible" else session.bound
    if clock.interrupted.is_set():  # a solver may take what it abandoned for infeasible
        bound = -math.inf
    if status in ("infeasible", "failed"):
        return Found([], bound)
    idle = np.clip(0, program.lower, program.upper)
    values = np.array([idle[k] if v.value is None else v.value for k, v in x.items()])
    return Found([values], bound)
