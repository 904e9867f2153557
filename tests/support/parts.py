"""Set up the solver's parts by themselves, beside the dense matrices that they stand for."""

import math

import numpy as np
import pytest
import scipy.linalg
from face_reference import optimum
from scipy.optimize import LinearConstraint

import etrs
from etrs._ball.solve import BallSolve
from etrs._ball.subspace import converge
from etrs._input.operands import Operands
from etrs._input.prepare import prepare
from etrs._input.problem import PAPER_FORM, Arguments
from etrs._linalg.short import Spectrum
from etrs._method import Goal
from etrs._model.model import Model
from etrs._options import Options
from etrs._proof.curvature import Risks
from etrs._run import Run
from etrs._state import SolverState

GEOMETRIES = pytest.mark.parametrize("geometry", ["plain", "metric", "equalities", "both"])


def symmetric(values, rng):
    """A matrix with these eigenvalues, and its eigenvectors."""
    Q = np.linalg.qr(rng.standard_normal((len(values),) * 2))[0]
    A = (Q * values) @ Q.T
    return (A + A.T) / 2, Q


def random_model(rng, size, cuts, lowest=-2.0):
    """A small model with unit rows, and a feasible point of it."""
    H = symmetric(np.r_[lowest, rng.uniform(lowest, 1, size - 1)], rng)[0]
    B, y = rng.standard_normal((cuts, size)), rng.uniform(-0.6, 0.6, size) / math.sqrt(size)
    B /= np.linalg.norm(B, axis=1)[:, None]
    g = rng.choice([0.03, 0.5]) * rng.standard_normal(size)
    return Model(H, g, B, B @ y + rng.uniform(0.01, 0.5, cuts), 1.0), y


def least_value(H, g, B, c):
    """The minimum on the unit ball with By ≤ c."""
    return optimum(H, g, B, np.full(len(c), -np.inf), c, 1.0)[0]


def set_up(A, given, form=PAPER_FORM, **options):
    """The problem, the state, the run and the goal that a method takes."""
    options = Options(**options)
    problem = prepare(Operands(A, form, options), given, options)
    run = Run(problem, options)
    state = SolverState(problem, run, np.random.default_rng([0x65747273, options.seed]), Risks())
    return (
        problem,
        state,
        run,
        Goal(options.tol, options.certify, options.eig_lower_bound, run.record),
    )


class Case:
    """The problem (A, a, B, c) on the unit ball, as the solver sees it in some geometry.

    The user's x is T·z, where T's columns span the equalities' null space and T'MT = I. So every
    geometry holds the same problem in z, and a test can do its dense mathematics there.
    """

    def __init__(self, A, a, B=None, c=None, geometry="plain"):
        self.A, self.a, d = A, a, len(a)
        self.B, self.c = (np.zeros((0, d)), np.zeros(0)) if B is None else (B, c)
        extra, rng = 2 * (geometry in ("equalities", "both")), np.random.default_rng(d)
        L, self._options, self._constraints = np.eye(d + extra), {}, []
        if geometry != "plain":
            L = np.linalg.qr(rng.standard_normal(L.shape))[0]
        if geometry in ("metric", "both"):
            L = L * rng.uniform(0.7, 1.3, len(L))
            self._options["metric"] = (L @ L.T).__matmul__
        self.T, self._to_z = np.linalg.inv(L).T[:, :d], L[:, :d]
        # Off the null space, A is strongly negative and coupled to the rest.
        full = scipy.linalg.block_diag(A, -3 * np.eye(extra))
        full[d:, :d], full[:d, d:] = 0.1, 0.1
        self.product = (L @ full @ L.T).__matmul__
        if len(self.c):
            lengths = np.linalg.norm(B @ self._to_z.T, axis=1)  # the solver's rows are unit in x
            self.B, self.c = B / lengths[:, None], c / lengths
            self._constraints.append(LinearConstraint(self.B @ self._to_z.T, -np.inf, self.c))
        if extra:
            self._constraints.append(LinearConstraint(L[:, d:].T, 0, 0))

    def minimum(self):
        return least_value(self.A, self.a, self.B, self.c)

    def solve(self, **options):
        a, options = self._to_z @ self.a, self._options | options
        return etrs.solve(self.product, a, radius=1, constraints=self._constraints, **options)

    def start(self, rows=0, **options):
        """Take a solve's parts just before its main loop, and add random rows up to this many."""
        given = Arguments(self._to_z @ self.a, radius=1, constraints=self._constraints)
        problem, state, run, goal = set_up(self.product, given, **self._options | options)
        solve = BallSolve(problem, state, run, goal)
        solve.start()
        self.parts, self.space, self.basis = solve.parts, state.space, state.space.basis
        assert self.space.metric_unit == 1
        self.unit = self.space.operator.unit
        while self.basis.size < rows:
            self.basis.add(self.space.random())
        return self

    def converge(self):
        return converge(self.parts, math.inf)

    def in_z(self, x):
        return x @ self._to_z

    @property
    def V(self):
        """The basis's rows, in z."""
        return self.in_z(self.basis.V)

    @property
    def scaled_A(self):
        return self.A / self.unit

    @property
    def ritz(self):
        return Spectrum(*np.linalg.eigh(self.basis.H))

    def schur_complement(self, shift):
        """Of the basis's block in A + shift·I, as a matrix on the whole space."""
        S, V = self.scaled_A + shift * np.eye(len(self.a)), self.V
        return S - S @ V.T @ np.linalg.solve(V @ S @ V.T, V @ S)


def random_case(seed, size, geometry="plain", values=None):
    rng = np.random.default_rng(seed)
    A = symmetric(np.linspace(-1, 1, size) if values is None else values, rng)[0]
    return Case(A, rng.standard_normal(size) / math.sqrt(size), geometry=geometry)


def gap_case(seed, size, cuts, geometry="plain", hidden=None):
    """Two opposed cuts fence in A's lowest eigenvector, which makes a duality gap.

    One cut does so if it is the only one, since a points beyond it. `hidden` is the eigenvalue of
    a vector that is orthogonal to a and to every normal, so that no search can come across it.
    """
    rng = np.random.default_rng(seed)
    A, Q = symmetric(np.r_[-2, rng.uniform(-0.8, 1, size - 1)], rng)
    B = 0.3 * rng.standard_normal((cuts, size)) / math.sqrt(size)
    B[:, 0] = (-1) ** np.arange(cuts)
    B = B @ Q.T / np.linalg.norm(B, axis=1)[:, None]
    a, c = (
        Q @ np.r_[0.3, rng.normal(0, 0.2 / math.sqrt(size), size - 1)],
        rng.uniform(0.1, 0.4, cuts),
    )
    if hidden is not None:
        A, a, B = scipy.linalg.block_diag(A, hidden), np.r_[a, 0], np.c_[B, np.zeros(cuts)]
    return Case(A, a, B, c, geometry)
