"""Dense reference values, by eigendecomposition and bisection. Shares no code with the solver."""

import numpy as np
import scipy.linalg
import scipy.optimize


def _bisect(is_left, low, high):
    """The boundary in (low, high), found on a log scale because it may be very near zero."""
    for _ in range(70):
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if is_left(middle) else (low, middle)
    return high


def ball_points(theta, g, radius):
    """Global minimisers on the ball, in A's eigenvectors: both of them in the hard case."""
    size = max(np.abs(theta).max(), np.linalg.norm(g) / radius) or 1.0
    base = theta - min(theta[0], 0)
    s = _bisect(lambda s: np.linalg.norm(g / (base + s)) > radius, 1e-60 * size, 2 * size)
    x = g / (base + s)
    spare = radius**2 - x @ x
    if theta[0] >= 0 or spare < 1e-14 * radius**2:
        return [x]
    first = np.sqrt(spare + x[0] ** 2)
    return [np.r_[first, x[1:]], np.r_[-first, x[1:]]]


def _local_points(theta, g, radius):
    """The ball's local minimiser, with μ = -θ₁ - s, or nothing."""
    gaps = theta - theta[0]
    widest = min([-theta[0], *gaps[1:2]])
    if widest <= 0 or g[0] == 0:
        return []
    low, high = 1e-60 * widest, widest * (1 - 1e-15)
    shortest = _bisect(lambda s: np.sum((g / (gaps - s)) ** 2 / (gaps - s)) < 0, low, high)
    if np.linalg.norm(g / (gaps - shortest)) > radius:
        return []
    s = _bisect(lambda s: np.linalg.norm(g / (gaps - s)) > radius, low, shortest)
    return [g / (gaps - s)]


def _value(theta, g, x):
    return x @ (theta * x - 2 * g)


def _ball_value(theta, g, radius):
    return min(_value(theta, g, x) for x in ball_points(theta, g, radius))


def _unit_cut(a, b, c):
    length = 0 if b is None else np.linalg.norm(b)
    return (0 * a, np.inf) if length == 0 else (b / length, c / length)


def optimum(A, a, b, c, delta):
    """The least value over the plane and over the ball's feasible local minimisers."""
    radius = np.sqrt(delta)
    b, c = _unit_cut(a, b, c)
    if c <= -radius * (1 - 1e-15):
        return delta * b @ A @ b + 2 * radius * a @ b
    theta, Q = np.linalg.eigh(A)
    g = a @ Q
    points = ball_points(theta, g, radius) + _local_points(theta, g, radius)
    values = [_value(theta, g, x) for x in points if b @ Q @ x <= c or c >= radius]
    if c < radius:
        centre = c * b
        values.append(centre @ (A @ centre - 2 * a))
        if len(a) > 1:
            N = scipy.linalg.null_space(b[None])
            phi, P = np.linalg.eigh(N.T @ A @ N)
            rest = np.sqrt((radius - c) * (radius + c))
            values[-1] += _ball_value(phi, (a - A @ centre) @ N @ P, rest)
    return min(values)


def dual(A, a, b, c, delta):
    """The Lagrangian dual's value: the best over λ of a problem on the ball."""
    radius = np.sqrt(delta)
    b, c = _unit_cut(a, b, c)
    theta, Q = np.linalg.eigh(A)
    g, beta = a @ Q, b @ Q
    if c >= radius or not (A.any() or a.any()):
        return _ball_value(theta, g, radius)

    def slope(lam):
        return min(beta @ x for x in ball_points(theta, g - lam / 2 * beta, radius)) - c

    lam = 0.0
    if slope(0) > 0:
        size = np.abs(theta).max() * radius + np.linalg.norm(g)
        high = 8 * size / (1 + c / radius)
        lam = scipy.optimize.brentq(slope, 0, high, xtol=1e-15 * size, maxiter=500)
    return _ball_value(theta, g - lam / 2 * beta, radius) - lam * c


def relaxation(A, a, b, c, delta):
    """The optimum by Burer and Anstreicher's exact SOCO/SDO reformulation."""
    import cvxpy as cp

    n = len(a)
    Y = cp.Variable((n + 1, n + 1), PSD=True)
    x, X = Y[0, 1:], Y[1:, 1:]
    constraints = [Y[0, 0] == 1, cp.trace(X) <= delta]
    if b is not None:
        constraints.append(cp.norm(c * x - X @ b) <= np.sqrt(delta) * (c - b @ x))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(A, X)) - 2 * a @ x), constraints)
    return problem.solve(solver="CLARABEL")
