"""`metric_inverse`, and a diagonal metric as a 1-D array: answers, costs and refusals."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from checks import Counted
from devices import LIBRARIES, place
from face_reference import optimum
from parts import symmetric
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator, splu
from workloads import sobolev_step

import etrs
from etrs._linalg.layout import Layout
from etrs._linalg.metric import Metric
from etrs._linalg.operator import Operator
from etrs._linalg.preconditioner import Preconditioner
from etrs._linalg.source import as_source


def definite(n, condition, rng):
    return symmetric(np.geomspace(1, condition, n), rng)[0]


def rough_inverse(M, condition, rng):
    """A P for which PM has this condition number, at an arbitrary scale."""
    T = np.linalg.inv(np.linalg.cholesky(M))
    P = T.T @ definite(len(M), condition, rng) @ T * 10 ** rng.uniform(-6, 6)
    return (P + P.T) / 2


INVERSES = {
    "factors": lambda M, rng: splu(scipy.sparse.csc_array(M)),
    "float32 factors": lambda M, rng: splu(scipy.sparse.csc_array(M, dtype=np.float32)),
    "matrix": lambda M, rng: rough_inverse(M, 1, rng),
    "rough": lambda M, rng: aslinearoperator(rough_inverse(M, 30, rng)),
    "very rough": lambda M, rng: rough_inverse(M, 1e5, rng).__matmul__,
    "Jacobi": lambda M, rng: lambda v: v / M.diagonal(),
}


def reference(A, a, M, B, lb, ub, radius):
    T = np.linalg.inv(np.linalg.cholesky(M))
    return optimum(T @ A @ T.T, T @ a, B @ T.T, lb, ub, radius)[0]


@pytest.mark.parametrize("seed", range(40))
def test_any_form_with_any_inverse_has_the_dense_minimum(seed):
    rng = np.random.default_rng(seed)
    n, radius = int(rng.integers(4, 40)), 10 ** rng.uniform(-1, 1)
    if seed % 6 == 5:
        M = np.diag(10 ** rng.uniform(-2, 2, n))
        options = {"metric": M.diagonal()}
    else:
        M = definite(n, 10 ** rng.uniform(0, 4), rng) * 10 ** rng.uniform(-2, 2)
        options = {"metric": M if rng.random() < 0.5 else M.__matmul__}
    options["metric_inverse"] = INVERSES[rng.choice(list(INVERSES))](M, rng)
    inside = rng.standard_normal(n)
    inside *= radius / 2 / np.sqrt(inside @ M @ inside)
    B = rng.standard_normal((rng.integers(3), n))
    ub = B @ inside
    lb = np.where(rng.random(len(B)) < 0.4, ub, -np.inf)
    if len(B):
        options["constraints"] = LinearConstraint(B, lb, ub)
    if rng.random() < 0.3:
        options["bounds"] = np.r_[inside[:2], np.full(n - 2, -np.inf)], None
        B, lb, ub = np.r_[B, np.eye(2, n)], np.r_[lb, inside[:2]], np.r_[ub, np.inf, np.inf]
    if rng.random() < 0.3:
        options["x0"] = rng.standard_normal(n)
    if rng.random() < 0.2:
        options["preconditioner"] = rough_inverse(M, 3, rng)

    G, d = rng.standard_normal((n + 3, n)), rng.standard_normal(n + 3)
    A, a = symmetric(rng.uniform(-1, 2, n), rng)[0], rng.standard_normal(n)
    if seed % 4 == 0:
        result = etrs.solve_least_squares(G, d, radius=radius, **options)
        A, a = G.T @ G, d @ G
    elif seed % 4 == 1:
        result = etrs.solve_step(2 * A, -2 * a, radius=radius, **options)
    elif seed % 4 == 2:
        given = {name: options.pop(name, None) for name in ("constraints", "bounds", "x0")}
        solver = etrs.Solver(A, **options)
        solver.solve(rng.standard_normal(n), radius=radius)
        result = solver.solve(a, radius=radius, **given)
    else:
        result = etrs.solve(A, a, radius=radius, **options)
    x = result.x
    assert result.status == "optimal" or ("bounds" in options and result.success)
    assert x @ M @ x <= radius**2 * (1 + 1e-10)
    assert (np.abs(B @ x - np.clip(B @ x, lb, ub)) <= 1e-11 * np.linalg.norm(x)).all()
    assert x @ (A @ x - 2 * a) == pytest.approx(reference(A, a, M, B, lb, ub, radius), rel=1e-6)


def test_on_the_sphere():
    rng = np.random.default_rng(0)
    A, M = definite(30, 10, rng), definite(30, 1e3, rng)
    options = {"metric": M, "metric_inverse": rough_inverse(M, 10, rng)}
    result = etrs.solve(A, np.zeros(30), radius=1, on_sphere=True, **options)
    assert result.status == "optimal"
    assert result.fun == pytest.approx(scipy.linalg.eigvalsh(A, M)[0], rel=1e-6)


@pytest.mark.parametrize("kind", ["complex", "real", "diagonal"])
def test_complex_data(kind):
    rng = np.random.default_rng(1)
    F, G = rng.standard_normal((2, 20, 20)) + 1j * rng.standard_normal((2, 20, 20))
    A, a, M = F + F.conj().T, F[0], G @ G.conj().T + np.eye(20)
    M = {"complex": M, "real": M.real, "diagonal": np.diag(M.diagonal().real)}[kind]
    metric = M.diagonal() if kind == "diagonal" else M
    result = etrs.solve(
        A, a, radius=1, metric=metric, metric_inverse=splu(scipy.sparse.csc_array(M))
    )
    A, M = (np.block([[Z.real, -Z.imag], [Z.imag, Z.real]]) for Z in (A, M))
    least = reference(A, np.r_[a.real, a.imag], M, np.zeros((0, 40)), *np.zeros((2, 0)), 1)
    assert (result.status, result.fun) == ("optimal", pytest.approx(least, rel=1e-7))


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("diagonal", [False, True])
def test_on_a_device(library, diagonal):
    rng, there = np.random.default_rng(2), place(library).there
    A, a = symmetric(rng.uniform(-1, 1, 12), rng)[0], rng.standard_normal(12)
    M = np.diag(rng.uniform(1, 99, 12)) if diagonal else definite(12, 100, rng)
    options = {"metric": there(M.diagonal() if diagonal else M), "on_device": True, "radius": 1}
    result = etrs.solve(there(A), there(a), metric_inverse=there(np.linalg.inv(M)), **options)
    least = reference(A, a, M, np.zeros((0, 12)), *np.zeros((2, 0)), 1)
    assert (result.status, result.fun) == ("optimal", pytest.approx(least, rel=1e-7))
    with pytest.raises(TypeError, match="metric_inverse is SciPy's SuperLU"):
        etrs.solve(there(A), there(a), metric_inverse=splu(scipy.sparse.csc_array(M)), **options)


@pytest.mark.parametrize("side", [15, 31, 63, 127])
def test_factors_leave_five_products_with_the_metric_for_each_with_a(side):
    A, a, M = sobolev_step(side)
    metric = Counted(M)
    result = etrs.solve(A, a, radius=1, metric=metric, metric_inverse=splu(M))
    assert result.status == "optimal"
    assert result.metric_matvecs == metric.count <= 5 * result.matvecs <= 100
    residual = A @ result.x + result.mu * (M @ result.x) - a
    assert np.linalg.norm(residual) <= 1e-8 * np.linalg.norm(a)


@pytest.mark.parametrize("condition", [1, 1e2, 1e6])
def test_a_solve_has_its_accuracy_however_rough_the_inverse(condition):
    rng, layout = np.random.default_rng(3), Layout(60)
    M = definite(60, 1e4, rng)
    inverse = Operator(as_source(rough_inverse(M, condition, rng), "metric_inverse"), layout)
    metric = Metric(Operator(as_source(M, "metric"), layout), rng, Preconditioner(inverse))
    metric.prove(rng, lambda: 1e-8)
    M = M / metric.operator.unit
    for r in (rng.standard_normal(60), M @ rng.standard_normal(60)):
        z = np.linalg.solve(M, r)
        assert 1 - 1e-6 <= metric.dual_norm(r, 0.0) / np.sqrt(r @ z) <= 1.2
        for accuracy in (1e-2, 1e-7):
            error = metric.solve(r, accuracy) - z
            assert error @ M @ error <= accuracy**2 * (r @ z)


def with_eigenvalue(M, index, factor):
    values, vectors = np.linalg.eigh(M)
    values[index] *= factor
    return (vectors * values) @ vectors.T


WRONG = {
    "size": (lambda P: P[1:, 1:], "metric_inverse is 99 by 99"),
    "shape": (lambda P: P[1:], "metric_inverse must be square"),
    "length": (lambda P: lambda v: v[1:], "metric_inverse has shape"),
    "type": (lambda P: "LU", "metric_inverse must hold"),
    "NaN": (lambda P: P * np.nan, "metric_inverse contains NaN"),
    "complex": (lambda P: P + 0j, "metric_inverse is complex"),
    "unsymmetric": (np.triu, "metric_inverse is not symmetric"),
    "zero": (lambda P: 0 * P, "metric_inverse is not positive"),
    "negative": (lambda P: -P, "metric_inverse is not positive"),
    "one small negative": (lambda P: with_eigenvalue(P, 0, -1), "metric_inverse is not positive"),
    "singular": (lambda P: with_eigenvalue(P, 50, 0), "metric_inverse is"),
    "pivot": (lambda P: splu(scipy.sparse.csc_array(-P)), "metric_inverse .* negative pivot"),
}


@pytest.mark.parametrize("certify", [True, False])
@pytest.mark.parametrize(("spoil", "message"), WRONG.values(), ids=WRONG)
def test_a_wrong_inverse_is_refused_by_name_before_any_product_with_a(spoil, message, certify):
    M = definite(100, 1e6, np.random.default_rng(4))
    A, metric, wrong = Counted(np.eye(100)), Counted(M), spoil(np.linalg.inv(M))
    with pytest.raises((ValueError, TypeError), match=message):
        etrs.solve(A, np.ones(100), radius=1, metric=metric, metric_inverse=wrong, certify=certify)
    assert A.count == 0
    assert metric.count <= 100


def test_an_inverse_needs_a_metric():
    with pytest.raises(ValueError, match="metric_inverse is given without metric"):
        etrs.Solver(np.eye(2), metric_inverse=np.eye(2))


@pytest.mark.parametrize("index", [0, 50, 99])
def test_a_definite_inverse_cannot_pass_an_indefinite_metric(index):
    M = definite(100, 1e4, np.random.default_rng(5))
    options = {"metric": with_eigenvalue(M, index, -1).__matmul__, "radius": 1}
    with pytest.raises(ValueError, match="metric is not positive definite"):
        etrs.solve(np.eye(100), np.ones(100), metric_inverse=np.linalg.inv(M), **options)


@pytest.mark.parametrize("form", [np.array, list, np.float32])
def test_a_vector_is_the_diagonal_matrix(form):
    A, a, weights = np.diag([-1.0, 2, 3]), np.ones(3), [1, 4, 1024]
    results = [etrs.solve(A, a, radius=1, metric=M) for M in (form(weights), np.diag(weights))]
    assert results[0].x.tolist() == results[1].x.tolist()
    assert results[0].x ** 2 @ weights == pytest.approx(1)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 1], "metric is 2 by 2"),
        ([1, 0, 1], "metric is not positive definite"),
        ([1, np.inf, 1], "metric contains NaN or inf"),
        ([1, 1j, 1], "metric is complex"),
    ],
)
def test_a_bad_diagonal_is_refused_by_name(weights, message):
    with pytest.raises((ValueError, TypeError), match=message):
        etrs.solve(np.eye(3), np.ones(3), radius=1, metric=weights)
