"""`etrs.minimize` as a method of `scipy.optimize.minimize`."""

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse
from scipy.optimize import LinearConstraint, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

import etrs

N = 12
ONES = np.ones(N)
CUT = LinearConstraint(ONES, ub=5)


def run(fun=rosen, x0=0 * ONES, **arguments):
    arguments = {"jac": rosen_der, "hessp": rosen_hess_prod, "constraints": CUT} | arguments
    return so.minimize(fun, x0, method=etrs.minimize, **arguments)


def assert_on_the_cut(result):
    assert (result.success, result.status) == (True, 0)
    assert result.x.sum() == pytest.approx(5)
    assert np.ptp(rosen_der(result.x)) <= 2e-8
    assert rosen_der(result.x)[0] < 0


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"hess": rosen_hess, "hessp": None},
        {"hess": lambda x: scipy.sparse.csr_array(rosen_hess(x))},
        {"hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"fun": lambda x: (rosen(x), rosen_der(x)), "jac": True},
        {"constraints": [LinearConstraint(-ONES, lb=-5)]},
        {"constraints": LinearConstraint(scipy.sparse.csr_array([ONES, ONES]), ub=[np.inf, 5])},
        {"bounds": [(None, np.inf)] * N},
        {"x0": 3 * ONES},
        {"hess": lambda x: so.approx_fprime(x, rosen_der, 1e-6)},
    ],
)
def test_conventions(arguments, eigensolver):
    iterates = []
    result = run(**arguments, callback=iterates.append, options={"eigensolver": eigensolver})
    assert_on_the_cut(result)
    assert len(iterates) == result.nit
    assert all(ONES @ x <= 5 for x in iterates)


def test_args_and_counts():
    calls = {"nfev": 0, "njev": 0, "nhev": 0}

    def counted(name, function):
        def call(*arguments):
            calls[name] += 1
            assert arguments[0].sum() <= 5  # even the infeasible start is never evaluated
            return arguments[-1] * function(*arguments[:-1])

        return call

    functions = map(counted, calls, (rosen, rosen_der, rosen_hess_prod))
    result = run(**dict(zip(["fun", "jac", "hessp"], functions, strict=True)), x0=ONES, args=(2,))
    assert_on_the_cut(result)
    assert {name: result[name] for name in calls} == calls
    assert (result.fun, result.matvecs) == (2 * rosen(result.x), result.nhev)


def test_unconstrained_and_called_directly():
    result = etrs.minimize(lambda x: (rosen(x), rosen_der(x)), [-1.2, 1], jac=True, hess=rosen_hess)
    np.testing.assert_allclose(result.x, 1, atol=1e-7)


def test_tol_maxiter_and_stopping():
    assert run(tol=1e-1).nit < run().nit
    limited = run(options={"maxiter": 3})
    assert (limited.success, limited.status, limited.nit) == (False, 1, 3)

    def stop(intermediate_result):
        if intermediate_result.nit == 2:
            raise StopIteration

    stopped = run(callback=stop)
    assert (stopped.success, stopped.status, stopped.nit) == (False, 99, 2)
    with pytest.warns(so.OptimizeWarning, match="Unknown solver options: maxitre"):
        run(options={"maxitre": 3})


@pytest.mark.parametrize("stop_at", [2, None])
def test_a_callback_with_two_arguments(stop_at):
    def callback(x, state):
        assert state.fun == rosen(x)
        return state.nit == stop_at

    result = run(callback=callback)
    assert (result.status, result.nit) == ((99, 2) if stop_at else (0, run().nit))


def test_return_all_and_disp(capsys):
    iterates = []
    with pytest.warns(RuntimeWarning, match="Maximum number of iterations"):
        result = run(callback=iterates.append, options={"return_all": 1, "disp": 1, "maxiter": 4})
    np.testing.assert_array_equal(result.allvecs, [0 * ONES, *iterates])
    assert "nit: 4" in capsys.readouterr().out


def test_infinite_limits_end_even_without_a_minimum():
    options = {"maxiter": np.inf, "max_trust_radius": np.inf}
    assert_on_the_cut(run(options=options))
    result = run(np.sum, jac=np.ones_like, hessp=lambda x, v: 0 * v, options=options)
    assert (result.success, result.status) == (False, 4)


def test_a_start_outside_the_domain_is_a_failure_that_basinhopping_survives():
    def fun(x):
        return np.sum(x - 0.1 * np.log(x)) if x.min() > 0 else np.nan

    local = {"jac": lambda x: 1 - 0.1 / x, "hess": lambda x: np.diag(0.1 / x**2)}
    result = etrs.minimize(fun, [-1, 1], **local)
    assert (result.success, result.status, result.nfev, result.njev) == (False, 3, 1, 0)
    local["method"] = etrs.minimize
    hops = so.basinhopping(fun, [1.0, 1], 8, minimizer_kwargs=local, seed=0)
    assert hops.minimization_failures > 0
    np.testing.assert_allclose(hops.x, 0.1)


@pytest.mark.parametrize("scale", [1e-4, 1, 1e9])
@pytest.mark.parametrize("slope", [0, 1])
def test_leaves_a_saddle_that_it_starts_on(slope, scale, eigensolver):
    """x₀ has a double well and the rest a bowl. With a slope along x₁, the cut binds at 0."""
    n = 80
    curvature, e = np.r_[-1, np.linspace(1, 2, n - 1)], np.eye(n)
    result = run(
        lambda x: scale * (curvature @ x**2 / 2 + x[0] ** 4 / 4 - slope * x[1]),
        np.zeros(n),
        jac=lambda x: scale * (curvature * x + x[0] ** 3 * e[0] - slope * e[1]),
        hessp=lambda x, v: scale * (curvature + 3 * x[0] ** 2 * e[0]) * v,
        constraints=LinearConstraint(e[1], ub=0),
        options={"eigensolver": eigensolver},
    )
    assert result.success
    assert result.fun / scale == pytest.approx(-0.25)


def test_rejects_nan_and_reuses_the_products():
    products = []

    def hessp(x, v):
        products.append(x.tobytes())
        return v / x**2

    result = run(
        lambda x: np.nan if x.min() <= 0 else np.sum(x - np.log(x)),
        np.array([30.0, 20.0]),
        jac=lambda x: 1 - 1 / x,
        hessp=hessp,
        constraints=(),
        options={"initial_trust_radius": 1000},
    )
    np.testing.assert_allclose(result.x, 1, atol=1e-7)
    assert result.nfev > result.njev + 2
    assert products.count(products[0]) <= 2


def test_a_wrong_gradient_ends_as_a_failure():
    result = run(jac=lambda x: -rosen_der(x))
    assert (result.success, result.status) == (False, 2)
    assert result.nit < 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": so.Bounds(1, 2)}, "no point satisfies the constraints and bounds"),
        ({"constraints": [LinearConstraint(ONES, c, c) for c in (1, 1 + 1e-9)]}, "no point"),
        ({"constraints": LinearConstraint(np.ones((1001, N)), ub=1)}, "the limit is 1000"),
        ({"constraints": {"type": "ineq", "fun": sum}}, "LinearConstraint"),
        ({"constraints": so.NonlinearConstraint(sum, 0, 1)}, "LinearConstraint"),
        ({"constraints": LinearConstraint([1, 1], ub=1)}, "a column for each of the 12"),
        ({"constraints": LinearConstraint(0 * ONES, ub=-1)}, "no point"),
        ({"bounds": [(0, 1)] * 2}, "bounds has 2 limits"),
        ({"bounds": [(0, np.nan)] * N}, "bounds has a limit that is NaN"),
        ({"bounds": [(1, 0)] * N}, "no point satisfies bounds"),
        ({"bounds": [0, 1]}, "bounds must be"),
        ({"hess": "4-point"}, "hess must be"),
        ({"hess": "cs", "jac": None}, "needs a jac"),
        ({"hess": lambda x: np.triu(rosen_hess(x)), "x0": ONES / 3}, "hess is not symmetric"),
        ({"hessp": lambda x, v: v[1:]}, "a product with hess has shape"),
        ({"hessp": lambda x, v: np.nan * v}, "a product with hess contains NaN"),
        ({"options": {"maxiter": -1}}, "maxiter"),
        ({"options": {"max_trust_radius": 0}}, "max_trust_radius"),
    ],
)
def test_refusals(arguments, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        run(lambda x: calls.append(x) or rosen(x), **arguments)
    assert len(calls) == ("hess" in message and "must" not in message)
