"""A + shift·M in full length, set up for CG that is deflated by the basis.

CG whose residuals are orthogonal to the basis, and whose directions are B-orthogonal to it, runs on
the Schur complement of B's projection E. If E is definite, B is so exactly when that complement is.
The complement has lost B's extreme eigenvalues, so the proof takes fewer products.
"""

import numpy as np

from .._problem.workspace import Workspace
from .._vectors.kernels import LARGE, add_multiple, combine, subtract_combination
from .._vectors.layout import Product
from .._vectors.short import EPS, Vector, length_of

# Rounding lets the residual drift into the basis, which in time stops CG. A drift above this share
# is taken out. While none is found, it is looked for once in this many steps, and whenever a step
# changes the residual's norm by this factor (all empirical).
_DRIFT = 1000 * EPS
_DRIFT_PERIOD = 4
_JUMP = 10
# An E with an eigenvalue below this share of ‖B‖ magnifies any drift, so none is let pass.
_NEAR_SINGULAR = 1e-6
# A positive eigenvalue of E is left to CG unless it is this many times the error of a product.
_ROUNDING_LEVEL = 1000
# An E whose eigenvalues are all above this share of ‖B‖ is benign.
_BENIGN = 0.01


class Deflated:
    """B = A + shift·M on the equalities' null space, with the preconditioner P."""

    def __init__(
        self, space: Workspace, shift: float, spectrum: tuple[Vector, Vector], P: Product | None
    ) -> None:
        """`spectrum` holds H's eigenvalues and eigenvectors."""
        self._space, self._basis, self._shift, self._P = space, space.basis, shift, P
        values, size = spectrum[0] + shift, space.operator.norm + abs(shift)
        used = (values < 0) | (values > _ROUNDING_LEVEL * space.operator.error)
        self._values, self._vectors = values[used], spectrum[1][:, used]
        # With long vectors and a benign B, passes over the basis would save only a few products.
        self.idle = space.layout.n >= LARGE and values.min(initial=size) > _BENIGN * size
        self._partial = not used.all()
        self._careful = np.abs(values).min(initial=size) < _NEAR_SINGULAR * size
        self._steps_to_check = 0
        self._size = 1.0  # the last residual's norm
        self.square = 1.0  # z'Mz for the last z

    def __call__(self, z: Vector, length: float) -> Vector:
        space = self._space
        Bz, Mz, self.square = space.operator(z, length), z, length * length
        if space.metric is not None:
            Mz = space.metric.operator(z, length)
            self.square = space.layout.dot(z, Mz)
        add_multiple(Bz, self._shift, Mz)
        return space.project(Bz)

    def residual_on_basis(self, g: Vector) -> Vector:
        """g - Bz for the z in the basis that makes this orthogonal to the basis."""
        basis = self._basis
        y = self._solve(basis.layout.overlaps(basis.V, g))
        r = combine(-y, basis.W, onto=g)
        subtract_combination(r, self._shift * y, basis.U)
        return self._space.project(r)

    def precondition(self, r: Vector) -> Vector:
        """The preconditioned residual, made B-orthogonal to the basis. Clears r of its drift."""
        basis, overlaps = self._basis, self._basis.layout.overlaps
        self._clear_drift(r)
        z = r if self._P is None else self._P(r)
        VBz = overlaps(basis.W, z)
        if self._P is not None or self._careful:  # without P there is no metric, and U·z = V·r ≈ 0
            VBz += self._shift * overlaps(basis.U, z)
        return combine(-self._solve(VBz), basis.V, onto=z)

    def _solve(self, rhs: Vector) -> Vector:
        Q = self._vectors
        return self._basis.layout.agreed(lambda: np.asarray(Q @ ((rhs @ Q) / self._values)))

    def _clear_drift(self, r: Vector) -> None:
        basis, layout = self._basis, self._basis.layout
        size = layout.norm(r)
        self._steps_to_check -= 1
        if self._steps_to_check <= 0 or not 1 / _JUMP < size / self._size < _JUMP:
            drift = layout.overlaps(basis.V, r)
            if self._partial:
                drift = self._vectors @ (drift @ self._vectors)
            self._steps_to_check = _DRIFT_PERIOD
            if self._careful or length_of(drift) > _DRIFT * size:
                subtract_combination(r, drift, basis.U)
                self._steps_to_check = 0
            if basis.project is not None:
                r[:] = basis.project(r)
        self._size = size or 1.0
