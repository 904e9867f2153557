"""Equalities from tables, networks and PDEs at any size, and problems with known answers."""

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.sparse.linalg
from scipy.optimize import LinearConstraint
from scipy.sparse import csr_array, eye_array, kron


def table(p, q):
    """The sums of a table's rows and columns. One is redundant."""
    sums = [kron(eye_array(p), np.ones((1, q))), kron(np.ones((1, p)), eye_array(q))]
    return csr_array(scipy.sparse.vstack(sums))


def network(nodes, edges):
    """The balance at each node of a random graph."""
    tails, heads = np.random.default_rng(0).integers(nodes, size=(2, edges))
    identity = eye_array(nodes, format="csr")
    return csr_array((identity[tails] - identity[heads]).T)


def divergence(side):
    """The outflow of each cell of a closed cube. One is redundant."""
    D, one = eye_array(side, side - 1) - eye_array(side, side - 1, k=-1), eye_array(side)
    parts = [kron(kron(D, one), one), kron(kron(one, D), one), kron(kron(one, one), D)]
    return csr_array(scipy.sparse.hstack(parts))


def state_equation(m, power):
    """(-d²/dt²)^power y = u on m points, in the unknowns (y, u)."""
    L = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(m, m), format="csr")
    derivative = scipy.sparse.linalg.matrix_power(L, power)
    return csr_array(scipy.sparse.hstack([derivative, -eye_array(m) / (m + 1.0) ** (2 * power)]))


def planted(E):
    """A's diagonal, a, the constraint and the minimum on the unit ball."""
    rng, (m, n) = np.random.default_rng(0), E.shape
    d, x = rng.uniform(-1, 4, n), rng.random(n)
    x /= np.linalg.norm(x)
    pull = E.T @ rng.standard_normal(m)
    a = (d + 1.3) * x + pull / np.linalg.norm(pull)
    return d, a, LinearConstraint(E, E @ x, E @ x), x @ (d * x - 2 * a)


def control(m, power, load=1.0):
    """Steer a loaded state towards a target: A's diagonal, a, the constraint, a radius and x."""

    def modes(v):
        return scipy.fft.dst(v, 1, norm="ortho")

    t, cost = np.arange(1, m + 1) / (m + 1), 1e-4
    target, gain = t * (1 - t) * np.exp(t), (2 * (m + 1) * np.sin(np.pi * t / 2)) ** (2 * power)
    y = (modes(target) + cost * gain * modes(np.full(m, load))) / (1 + cost * gain**2)
    x = np.r_[modes(y), modes((modes(target) - y) / (cost * gain))]
    c = load / (m + 1.0) ** (2 * power)
    constraint = LinearConstraint(state_equation(m, power), c, c)
    return np.repeat([1, cost], m), np.r_[target, 0 * t], constraint, 100 * m**0.5, x
