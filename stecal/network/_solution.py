"""The shared biases and the plasmasphere, from the sum of all stations' normal equations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stecal._datasets import Array
from stecal._frontal import FrontalSolver, Piece
from stecal.ionosphere.model import ABOVE_LAYER
from stecal.network._biases import GroupBiases
from stecal.network._conditional import Conditional

# Only the sum of a satellite's and a receiver's bias can be seen. A wide prior fixes the datum.
_BIAS_STD = 100.0  # TECu


class Solution(NamedTuple):
    """All that the stations share."""

    parameters: Array  # of the plasmasphere
    biases: Array  # beyond their rough values [TECu]
    covariances: list[Piece]  # of the biases in each station's conditional

    def of_groups(self, station: int, groups: GroupBiases) -> tuple[Array, Array]:
        """The bias of each of a station's groups, and its standard deviation."""
        numbers, covariance = self.covariances[station]
        holds = (groups.satellite[:, None] == numbers) | (groups.receiver[:, None] == numbers)
        variance = ((holds @ covariance) * holds).sum(axis=1)
        return groups.rough + holds @ self.biases[numbers], np.sqrt(variance)


def solve(conditionals: Sequence[Conditional], count: int, order: Array) -> Solution:
    """Sum the stations' normal equations for ``count`` biases, eliminating in the given order."""
    pieces, right = [], np.zeros(ABOVE_LAYER + count)
    for station in order:
        biases, matrix, _ = conditionals[station]
        unknowns = np.append(np.arange(ABOVE_LAYER), ABOVE_LAYER + biases)
        rows = np.delete(matrix, ABOVE_LAYER, axis=0)
        pieces.append(Piece(unknowns, np.delete(rows, ABOVE_LAYER, axis=1)))
        right[unknowns] += rows[:, ABOVE_LAYER]
    solver = FrontalSolver(pieces, np.append(np.ones(ABOVE_LAYER), np.full(count, _BIAS_STD**-2)))
    solution, covariances = solver.solve(right), solver.covariances()
    of_biases = [
        Piece(conditional.biases, covariances[place].matrix[ABOVE_LAYER:, ABOVE_LAYER:])
        for conditional, place in zip(conditionals, np.argsort(order), strict=True)
    ]
    return Solution(solution[:ABOVE_LAYER], solution[ABOVE_LAYER:], of_biases)
