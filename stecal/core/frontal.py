"""Normal equations whose unknowns come and go, solved in time linear in their number.

The matrix is a sum of small dense pieces in a given order. Each unknown is eliminated after the
last piece that holds it, so only the unknowns in play at one time (the front) are ever dense.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array

_INVERTED_AT_ONCE = 32  # rows


class Piece(NamedTuple):
    """A symmetric matrix to add at the rows and columns of some distinct unknowns."""

    unknowns: Array
    matrix: Array


class _Step(NamedTuple):
    done: Array  # unknowns eliminated here
    carried: Array  # unknowns that later pieces still hold
    root: Array  # R, with RᵀR the inverse of the eliminated unknowns' own matrix
    coupling: Array  # R times their matrix with the carried ones


class FrontalSolver:
    """The factorised sum of some pieces and a diagonal; every unknown must be in a piece.

    Unknowns that are ``kept`` are never eliminated. ``remainder`` is then their Schur complement,
    without their diagonal, and is all that the solver is good for. If each piece's ``unknowns`` are
    given beforehand, the pieces are taken one at a time, and need not all be in memory.
    """

    def __init__(
        self,
        pieces: Iterable[Piece],
        diagonal: Array,
        kept: Array | None = None,
        unknowns: Sequence[Array] | None = None,
    ) -> None:
        if unknowns is None:
            pieces = list(pieces)
            unknowns = [piece.unknowns for piece in pieces]
        self._size, self._unknowns = diagonal.size, unknowns
        self._steps: list[_Step] = []
        last_piece = np.zeros(self._size, int)
        for number, own in enumerate(unknowns):
            last_piece[own] = number
        if kept is not None:
            last_piece[kept] = len(unknowns)
        carry = Piece(np.zeros(0, int), np.zeros((0, 0)))
        for number, piece in enumerate(pieces):
            front = np.union1d(carry.unknowns, piece.unknowns)
            done, carried = front[last_piece[front] == number], front[last_piece[front] != number]
            front, count = np.append(done, carried), done.size
            matrix = _part(piece, front).matrix + _part(carry, front).matrix
            own = matrix[:count, :count] + np.diag(diagonal[done])
            root = _lower_inverse(np.linalg.cholesky(own))
            coupling = root @ matrix[:count, count:]
            carry = Piece(carried, matrix[count:, count:] - coupling.T @ coupling)
            self._steps.append(_Step(done, carried, root, coupling))
        self.remainder = carry

    def solve(self, right: Array) -> Array:
        """The solution for a right-hand side, or for several as columns."""
        solution = np.array(right, float)
        for done, carried, root, coupling in self._steps:
            solution[done] = root @ solution[done]
            solution[carried] -= coupling.T @ solution[done]
        for done, carried, root, coupling in reversed(self._steps):
            solution[done] = root.T @ (solution[done] - coupling @ solution[carried])
        return solution

    def covariances(self) -> list[Piece]:
        """For each piece, the part of the inverse at its unknowns, without forming the rest."""
        return list(self.covariances_backward())[::-1]

    def covariances_backward(self) -> Iterator[Piece]:
        """The same, one at a time from the last piece to the first."""
        front = Piece(np.zeros(0, int), np.zeros((0, 0)))
        for step, unknowns in zip(self._steps[::-1], self._unknowns[::-1], strict=True):
            among_carried = _part(front, step.carried).matrix
            gain = step.root.T @ step.coupling
            cross = -gain @ among_carried
            among_done = step.root.T @ step.root - cross @ gain.T
            front = Piece(
                np.concatenate([step.done, step.carried]),
                np.block([[among_done, cross], [cross.T, among_carried]]),
            )
            yield _part(front, unknowns)

    def variances(self) -> Array:
        """The diagonal of the inverse."""
        variances = np.zeros(self._size)
        for unknowns, covariance in self.covariances():
            variances[unknowns] = np.diag(covariance)
        return variances


def _part(piece: Piece, unknowns: Array) -> Piece:
    """A piece's matrix at some unknowns, with zeros for those that it does not hold."""
    if not piece.unknowns.size:
        return Piece(unknowns, np.zeros((unknowns.size, unknowns.size)))
    order = np.argsort(piece.unknowns)
    at = order.take(np.searchsorted(piece.unknowns, unknowns, sorter=order), mode="clip")
    matrix, absent = piece.matrix.take(at, 0).take(at, 1), piece.unknowns[at] != unknowns
    matrix[absent] = matrix[:, absent] = 0
    return Piece(unknowns, matrix)


def _lower_inverse(lower: Array) -> Array:
    """Of a lower triangular matrix, by halves: numpy would do the work of a full one."""
    if len(lower) <= _INVERTED_AT_ONCE:
        return np.linalg.inv(lower)
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    inverse[:half, :half] = first = _lower_inverse(lower[:half, :half])
    inverse[half:, half:] = second = _lower_inverse(lower[half:, half:])
    inverse[half:, :half] = -second @ lower[half:, :half] @ first
    return inverse
