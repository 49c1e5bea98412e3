"""One solve in Ipopt, through cyipopt's own interface, so that any build of it serves."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Lock
from types import SimpleNamespace
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from cases.arrays import Floats
from cases.errors import InputError
from opf.model import Point
from opf.solving.cores import one_blas_thread
from opf.solving.stack import Evaluation, Stack

try:
    import cyipopt
except ImportError as error:  # not every platform has a wheel of it
    raise InputError(
        f"this run needs Ipopt, which cannot be loaded ({error}). Install it with "
        '"conda install -c conda-forge cyipopt", or see "Where Ipopt has no wheel" in '
        "docs/install.md"
    ) from None

DEFAULTS: dict[str, Any] = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",  # a stray ipopt.opt must not change published numbers
    "obj_scaling_factor": 100.0,
    "tol": 1e-7,
    "constr_viol_tol": 1e-8,
    "compl_inf_tol": 1e-9,
    "dual_inf_tol": 1e-7,
    "bound_relax_factor": 0.0,
    "honor_original_bounds": "no",
    "mumps_pivot_order": 0,
    "max_iter": 500,
}
_BLAS = ThreadpoolController().select(user_api="blas")  # with the one that Ipopt has just loaded
_INVALID_OPTION = -12
_ONE_AT_A_TIME = Lock()  # MUMPS is not thread-safe
if hasattr(os, "register_at_fork"):  # a fork in the middle of another thread's solve would hang
    os.register_at_fork(
        before=_ONE_AT_A_TIME.acquire,
        after_in_parent=_ONE_AT_A_TIME.release,
        after_in_child=_ONE_AT_A_TIME.release,
    )


@dataclass(frozen=True)
class Run:
    point: Point
    iterations: int
    message: str


def run_ipopt(stack: Stack, start: Floats | Point, options: Mapping[str, Any], stop: Event) -> Run:
    """From variables alone, or warm from a `Point` with its multipliers."""
    callbacks = _Callbacks(stack, stop)
    rows = len(stack.is_equality)
    solver = cyipopt.Problem(
        n=len(stack.x_lower),
        m=rows,
        problem_obj=callbacks,
        lb=stack.x_lower,
        ub=stack.x_upper,
        cl=np.where(stack.is_equality, 0, -np.inf),
        cu=np.zeros(rows),
    )
    warm: dict[str, Any] = {}
    if isinstance(start, Point):
        y, z_lower, z_upper = stack.multipliers(start), start.z_lower, start.z_upper
        # As lists, since cyipopt 1.5 compares each with [], which an array does not allow.
        given = {"lagrange": y, "zl": z_lower, "zu": z_upper}
        warm = {name: values.ravel().tolist() for name, values in given.items()}
        options, start = {**options, "warm_start_init_point": "yes"}, start.x
    for name, value in {**DEFAULTS, **options}.items():
        solver.add_option(name, value)
    with _ONE_AT_A_TIME, one_blas_thread(_BLAS), np.errstate(all="ignore"):
        x, info = solver.solve(start.flatten(), **warm)
    solver.close()

    # Ipopt takes fixed variables out of the problem, and not every version prices them.
    y, z_lower, z_upper = info["mult_g"], info["mult_x_L"], info["mult_x_U"]
    at, (j_rows, j_columns) = stack.evaluate(x), stack.jacobian_places
    reduced = at.gradient + np.bincount(j_columns, at.jacobian * y[j_rows], len(x))
    fixed = stack.x_lower == stack.x_upper
    z_lower[fixed], z_upper[fixed] = np.maximum(reduced[fixed], 0), np.maximum(-reduced[fixed], 0)
    message = info["status_msg"].decode().split(".")[0]
    if info["status"] in (0, 1):
        message = "converged, but short of the certificate"
    point = stack.point(x, y, z_lower, z_upper)
    return Run(point, callbacks.iterations, message)


def typed_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The user's options, each in the type that Ipopt wants. Raises ValueError for a wrong one."""
    typed = {name: _typed(name, value) for name, value in given.items()}
    # Together, since one may need another: a linear solver, say, and the library that holds it.
    if not _solves(typed):
        culprits = [name for name, value in typed.items() if not _solves({name: value})]
        shown = " with ".join(f"{name}={given[name]}" for name in culprits or typed)
        libraries = [f"{name}={given[name]}" for name in ("hsllib", "pardisolib") if name in given]
        hint = f"; see that it can load {' and '.join(libraries)}" if libraries else ""
        raise ValueError(f"this build of Ipopt does not take {shown}{hint}")
    return typed


def _typed(name: str, value: Any) -> Any:
    for kind in (int, float, str):
        with _ONE_AT_A_TIME, _silence(), suppress(TypeError, ValueError, OverflowError):
            _least_square().add_option(name, kind(str(value)))
            return kind(str(value))
    raise ValueError(f"this build of Ipopt does not take {name}={value}")


def _solves(options: Mapping[str, Any]) -> bool:
    """Ipopt only finds out that a linear solver is missing when it solves."""
    quiet = {name: DEFAULTS[name] for name in ("sb", "print_level", "option_file_name")}
    solver = _least_square()
    with _ONE_AT_A_TIME, _silence():
        for name, value in {**options, **quiet}.items():
            solver.add_option(name, value)
        return solver.solve(np.ones(1))[1]["status"] != _INVALID_OPTION


def _least_square() -> Any:
    """min x², to try options on."""
    square = SimpleNamespace(objective=lambda x: x[0] ** 2, gradient=lambda x: 2 * x)
    return cyipopt.Problem(n=1, m=0, problem_obj=square, lb=[-2], ub=[2])


@contextmanager
def _silence() -> Iterator[None]:
    """Ipopt answers a wrong option with pages of its manual, straight to the terminal."""
    kept = os.dup(1)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


class _Callbacks:
    def __init__(self, stack: Stack, stop: Event) -> None:
        self._stack, self._stop = stack, stop
        self._last: tuple[Floats, Evaluation] | None = None
        self.iterations = 0

    def _at(self, x: Floats) -> Evaluation:
        if self._last is None or not np.array_equal(x, self._last[0]):
            self._last = x.copy(), self._stack.evaluate(x)
        return self._last[1]

    def objective(self, x: Floats) -> float:
        return self._at(x).objective

    def gradient(self, x: Floats) -> Floats:
        return self._at(x).gradient

    def constraints(self, x: Floats) -> Floats:
        return self._at(x).excess

    def jacobian(self, x: Floats) -> Floats:
        return self._at(x).jacobian

    def jacobianstructure(self) -> tuple[np.ndarray, ...]:
        return self._stack.jacobian_places

    def hessian(self, x: Floats, y: Floats, objective_weight: float) -> Floats:
        return self._at(x).hessian(y, objective_weight)

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return self._stack.hessian_places[::-1]  # Ipopt wants the lower triangle

    def intermediate(self, mode: int, iteration: int, *progress: Any) -> bool:
        self.iterations = iteration
        return not self._stop.is_set()
