"""The directions in which a step leaves x as it is.

They are the active normals, and any direction of the face in which A + μM curves down. On the rest,
A + μM is semidefinite as far as the basis shows, as both CG and the eigensolver need.
"""

from .._constraints.workspace import Workspace
from .._linalg import oblique
from .._linalg.layout import LongVector, Product, Stack
from .._linalg.short import EPS, Matrix, Vector, length_of


class FixedDirections:
    """The directions along which a step must not move x, such as the normals of active cuts.

    It holds them in full length as the rows of Z, with Z·M.
    """

    def __init__(self, space: Workspace, coordinates: Matrix) -> None:
        basis, self._space, self.count = space.basis, space, coordinates.shape[1]
        self._coordinates = coordinates
        self.Z = self._MZ = self._in_full(coordinates, basis.V)
        if space.metric is not None:
            self._MZ = self._in_full(coordinates, basis.MV)

    def free_coordinates(self, y: Vector) -> Vector:
        """The coordinates y less their fixed part."""
        if not self.count:
            return y
        return self._space.layout.agreed(lambda: y - self._coordinates @ (y @ self._coordinates))

    def leaves_free(self, y: Vector) -> bool:
        """Whether the point y has a free part beyond rounding."""
        return length_of(self.free_coordinates(y)) > 16 * EPS * length_of(y)

    def free_direction(self, z: LongVector) -> LongVector:
        """z less its fixed part, in z's memory."""
        if self.count:
            layout = self._space.layout
            layout.subtract_combination(z, layout.overlaps(self._MZ, z), self.Z)
        return z

    def free_gradient(self, r: LongVector) -> LongVector:
        """The part of r that acts on the free directions. It may overwrite r."""
        if self.count:
            layout = self._space.layout
            layout.subtract_combination(r, layout.overlaps(self.Z, r), self._MZ)
        return self._space.project(r)

    def restricted(self, P: Product, exactly: bool) -> Product:
        """A preconditioner for the free directions. To be exact takes a few products with P."""
        if exactly and 0 < self.count <= oblique.MOST_ROWS:
            return oblique.restricted(P, self._MZ, self._space.layout)
        return lambda r: self.free_direction(P(self._space.project(r)))

    def _in_full(self, coordinates: Matrix, rows: Stack) -> Stack:
        stack = self._space.layout.stack(self.count)
        for i, y in enumerate(coordinates.T):
            stack[i, :] = self._space.layout.combine(y, rows)
        return stack
