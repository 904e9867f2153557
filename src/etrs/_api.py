"""The public entry points."""

import dataclasses
from typing import Any

from numpy.typing import ArrayLike

from ._input.problem import LEAST_SQUARES_FORM, PAPER_FORM, STEP_FORM, Arguments, Form
from ._linalg.ranks import on_every_rank
from ._options import MAX_MATVECS, Callback, EigensolverName, MethodName, Options
from ._pipeline import Pipeline
from ._result import Result
from ._terms import term
from ._types import BoundsLike, ConstraintsLike, OperatorLike, PreconditionerLike, RectangularLike


def _pipeline(A: Any, a: Any, form: Form, arguments: dict[str, Any]) -> Pipeline:
    """Collects the options from a signature, which spells them out for editors and `help`."""

    def build() -> Pipeline:
        names = (field.name for field in dataclasses.fields(Options))
        return Pipeline(A, form, Options(**{name: arguments[name] for name in names}))

    return on_every_rank([a, A], build)


def solve(
    A: OperatorLike,
    a: ArrayLike,
    b: ArrayLike | None = None,
    c: float | None = None,
    *,
    delta: float | None = None,
    radius: float | None = None,
    x0: ArrayLike | None = None,
    constraints: ConstraintsLike | None = None,
    bounds: BoundsLike | None = None,
    on_sphere: bool = False,
    tol: float | None = None,
    max_matvecs: int = MAX_MATVECS,
    method: MethodName = "subspace",
    eigensolver: EigensolverName = "auto",
    preconditioner: PreconditionerLike | None = None,
    metric: OperatorLike | None = None,
    metric_inverse: PreconditionerLike | None = None,
    certify: bool = True,
    eig_lower_bound: float | None = None,
    seed: int = 0,
    callback: Callback | None = None,
    progress: bool = False,
    max_memory: int | None = None,
    on_device: bool = False,
) -> Result:
    """Find the global minimiser of x'Ax - 2a'x subject to ‖x‖² ≤ delta and linear constraints.

    Args:
        A: Symmetric, and used only through products: a callable that takes one flat vector,
            anything with `matvec` or with `shape` and `@`, a sparse matrix or a dense array.
        a: The linear term. x comes back in its shape. Under MPI it is a scattered
            `pylops_mpi.DistributedArray`, and so are b, x0 and x. If a or an explicit A is
            complex, so is x: A is Hermitian, the objective is x*Ax - 2Re(a*x), and the cut is
            Re(b*x) ≤ c.
        b: The normal of the cut b'x ≤ c. Leave out b and c if there is none.
        c: The cut's bound. `inf` means no cut.
        delta: The ball's squared radius. Give exactly one of `delta` and `radius`.
        radius: The ball's radius.
        x0: A guess at x, such as the answer for a nearby A. It need not be feasible.
        constraints: One `scipy.optimize.LinearConstraint` or a sequence of them, in addition to
            the cut. Any number of rows may be equalities, and up to 1,000 inequalities.
        bounds: A `scipy.optimize.Bounds`, or a pair (lower, upper). Each side is None, or
            anything that broadcasts to x's shape.
        on_sphere: Whether to require ‖x‖² = delta. μ may then be negative.
        tol: Stop once ‖(A + μI)x - a + λb/2‖ ≤ tol·max(‖a‖, μ‖x‖), and the value is within
            100·tol of the minimum, as far as A's rounding allows. The default is 1e-8, or 1e-5
            if A or the metric works in float32.
        max_matvecs: The most products with A to spend, the proof's included.
        method: "subspace", or "alternating" for section 4.2 of Salahi and Taati's paper.
        eigensolver: "primme", "scipy", "auto" for PRIMME when it is installed, or "davidson" for
            the solver's own steps, which have the least overhead.
        preconditioner: A positive definite approximation to (A + σI)⁻¹, in any form that A takes,
            or a factorisation with `solve`.
        metric: A positive definite M, in any form that A takes, or a 1-D array of its diagonal. The
            ball becomes x'Mx ≤ delta, and M takes the place of I throughout.
        metric_inverse: M⁻¹ or a positive definite approximation to it, in any form that
            `preconditioner` takes. It saves products with M. A rough one costs no accuracy.
        certify: Whether to prove that the answer is global, which about doubles the products.
        eig_lower_bound: A lower bound on A's eigenvalues, such as 0 for a Gauss-Newton matrix. It
            replaces the proof whenever it is at least -μ.
        seed: Of the random vectors. The same input and seed give the same bits.
        callback: Called with each record of `Result.history`, and with the last one again after
            each product of a long proof or a long solve with M. It may read the record's `x`, and
            may raise `StopIteration`.
        progress: Whether to show a progress bar.
        max_memory: The most bytes for the solver's own arrays, in each process. The default is
            1 GiB or 100 vectors, whichever is more. The solver takes only what pays.
        on_device: Whether to keep every long vector in a's array library, such as PyTorch, and on
            its device. Operators then get such arrays in float64 and must return them, and x is
            one too. With `torch_hessian` it is the parameters' device.

    Returns:
        A `Result`, whose `success` says whether x solves the problem. x is feasible under any
        status, unless the message of a stall says that it is not.

    Raises:
        InfeasibleError: No point is feasible.
        ValueError, TypeError: An argument or a product is bad. The message names it.
    """
    pipeline = _pipeline(A, a, PAPER_FORM, locals())
    return pipeline.solve(Arguments(a, b, c, delta, radius, x0, constraints, bounds, on_sphere))


def solve_step(
    hess: OperatorLike,
    grad: ArrayLike,
    b: ArrayLike | None = None,
    c: float | None = None,
    *,
    radius: float,
    x0: ArrayLike | None = None,
    constraints: ConstraintsLike | None = None,
    bounds: BoundsLike | None = None,
    on_sphere: bool = False,
    tol: float | None = None,
    max_matvecs: int = MAX_MATVECS,
    method: MethodName = "subspace",
    eigensolver: EigensolverName = "auto",
    preconditioner: PreconditionerLike | None = None,
    metric: OperatorLike | None = None,
    metric_inverse: PreconditionerLike | None = None,
    certify: bool = True,
    eig_lower_bound: float | None = None,
    seed: int = 0,
    callback: Callback | None = None,
    progress: bool = False,
    max_memory: int | None = None,
    on_device: bool = False,
) -> Result:
    """Find the global minimiser of ½p'Hp + g'p subject to ‖p‖ ≤ radius and b'p ≤ c.

    This is `solve` in an optimiser's form, and takes the same options. The result's values and
    multipliers are in this form too, so that (H + μI)p + g + λb + ΣB'v = 0. `eig_lower_bound`
    bounds H.
    """
    form = STEP_FORM._replace(matrix=term("hess"), vector=term("grad"))
    pipeline = _pipeline(hess, grad, form, locals())
    return pipeline.solve(Arguments(grad, b, c, None, radius, x0, constraints, bounds, on_sphere))


def solve_least_squares(
    G: RectangularLike,
    d: ArrayLike,
    b: ArrayLike | None = None,
    c: float | None = None,
    *,
    radius: float | None = None,
    misfit: float | None = None,
    center: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    constraints: ConstraintsLike | None = None,
    bounds: BoundsLike | None = None,
    on_sphere: bool = False,
    tol: float | None = None,
    max_matvecs: int = MAX_MATVECS,
    method: MethodName = "subspace",
    eigensolver: EigensolverName = "auto",
    preconditioner: PreconditionerLike | None = None,
    metric: OperatorLike | None = None,
    metric_inverse: PreconditionerLike | None = None,
    certify: bool = True,
    eig_lower_bound: float | None = None,
    seed: int = 0,
    callback: Callback | None = None,
    progress: bool = False,
    max_memory: int | None = None,
    on_device: bool = False,
) -> Result:
    """Minimise the squared misfit ‖Gx - d‖² subject to ‖x‖ ≤ radius and linear constraints.

    This is `solve` with A = G'G and a = G'd, and takes the same options. The multipliers satisfy
    (G'G + μI)x = G'd - λb/2, so μ is Tikhonov's parameter. G'G is semidefinite, so the proof
    takes few products or none, except on the sphere.

    Args:
        G: A matrix, or anything with `matvec` and `rmatvec`. It may be rectangular or complex.
        d: The data, flat or shaped like G's `dimsd`.
        radius: The ball's radius. Give exactly one of `radius` and `misfit`.
        misfit: The noise level η. The answer is then the shortest x with ‖Gx - d‖ ≤ η, which is
            the discrepancy principle. It is `optimal` if it is proven for its own radius, and its
            misfit is within a relative 1e-4 of η.
        center: A prior. The ball becomes ‖x - center‖ ≤ radius, and `misfit` finds the x nearest
            to it. The constraints, the bounds, `x0` and the result still refer to x itself.

    Returns:
        A `Result` whose x is shaped like G's `dims`. Its `fun` is the squared misfit, and `optimal`
        is relative to that. `matvecs` counts pairs of products, one with G and one with G'.

    Raises:
        InfeasibleError: No point is feasible, or none has a misfit as small as `misfit`.
    """
    pipeline = _pipeline(G, d, LEAST_SQUARES_FORM, locals())
    given = Arguments(d, b, c, None, radius, x0, constraints, bounds, on_sphere, misfit, center)
    return pipeline.solve(given)


class Solver:
    """Solves many problems with one A, reusing the products and proofs of earlier solves.

    It takes the options of `solve`, and `max_matvecs` applies to each solve. A must not change
    while the solver is in use. Threads that share a solver take turns.
    """

    def __init__(
        self,
        A: OperatorLike,
        *,
        tol: float | None = None,
        max_matvecs: int = MAX_MATVECS,
        method: MethodName = "subspace",
        eigensolver: EigensolverName = "auto",
        preconditioner: PreconditionerLike | None = None,
        metric: OperatorLike | None = None,
        metric_inverse: PreconditionerLike | None = None,
        certify: bool = True,
        eig_lower_bound: float | None = None,
        seed: int = 0,
        callback: Callback | None = None,
        progress: bool = False,
        max_memory: int | None = None,
        on_device: bool = False,
    ) -> None:
        self._pipeline = _pipeline(A, None, PAPER_FORM, locals())

    def solve(
        self,
        a: ArrayLike,
        b: ArrayLike | None = None,
        c: float | None = None,
        *,
        delta: float | None = None,
        radius: float | None = None,
        x0: ArrayLike | None = None,
        constraints: ConstraintsLike | None = None,
        bounds: BoundsLike | None = None,
        on_sphere: bool = False,
        tol: float | None = None,
        max_matvecs: int | None = None,
        certify: bool | None = None,
    ) -> Result:
        """Like `etrs.solve`, with this solver's A and options.

        `tol`, `max_matvecs` and `certify` replace the solver's own for this call, if they are
        given.
        """
        given = Arguments(a, b, c, delta, radius, x0, constraints, bounds, on_sphere)
        options = {"tol": tol, "max_matvecs": max_matvecs, "certify": certify}
        overrides = {name: value for name, value in options.items() if value is not None}
        return self._pipeline.solve(given, **overrides)
