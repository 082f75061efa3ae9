"""The shared biases and the plasmasphere, from the sum of all stations' normal equations.

The stations' matrices are taken and given one at a time, since thousands would fill the memory.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array
from stecal.core.frontal import FrontalSolver, Piece
from stecal.ionosphere.bounds import BoundFactors, Bounds
from stecal.ionosphere.model import SHARED
from stecal.network._biases import GroupBiases
from stecal.network._conditional import Conditional, Participant

# Only the sum of a satellite's and a receiver's bias can be seen. A wide prior fixes the datum.
_BIAS_STD = 100.0  # TECu
_MOST_ROUNDS, _TOLERANCE = 15, 0.01  # of matching the bounds; TECu
_DATA = len(SHARED)  # its place in a conditional's matrix


class Solution(NamedTuple):
    """All that the stations share."""

    parameters: Array  # the SHARED ones
    biases: Array  # beyond their rough values [TECu]
    solver: FrontalSolver
    order: Array  # in which the solver took the stations

    def covariances(self) -> Iterator[tuple[int, Piece]]:
        """Each station's number, with the covariance of the biases in its conditional."""
        backward = zip(self.order[::-1].tolist(), self.solver.covariances_backward(), strict=True)
        for station, (unknowns, matrix) in backward:
            yield station, Piece(unknowns[_DATA:] - _DATA, matrix[_DATA:, _DATA:])

    def of_groups(self, groups: GroupBiases, of_station: Piece) -> tuple[Array, Array, Array]:
        """For each of a station's groups: its shared bias, that one's std, and its departure's."""
        numbers, covariance = of_station
        holds = _holds(groups, numbers)
        # A group that shares no bias takes its level from the others, and their error with it.
        errors = np.where(holds.any(axis=1, keepdims=True), holds, _level(holds))
        std = np.sqrt(((errors @ covariance) * errors).sum(axis=1).clip(0))
        return groups.rough + holds @ self.biases[numbers], std, groups.departure_std


def solve(
    conditionals: Sequence[Conditional],
    count: int,
    order: Array,
    adjust: Callable[[int, Conditional], Conditional] = lambda station, conditional: conditional,
) -> Solution:
    """Sum the stations' normal equations for ``count`` biases, eliminating in the given order."""
    unknowns = [np.append(np.arange(_DATA), _DATA + conditionals[n].biases) for n in order]
    right = np.zeros(_DATA + count)

    def pieces() -> Iterator[Piece]:
        for station, own in zip(order, unknowns, strict=True):
            rows = np.delete(adjust(station, conditionals[station]).matrix, _DATA, axis=0)
            right[own] += rows[:, _DATA]
            yield Piece(own, np.delete(rows, _DATA, axis=1))

    diagonal = np.append(np.ones(_DATA), np.full(count, _BIAS_STD**-2))
    solver = FrontalSolver(pieces(), diagonal, unknowns=unknowns)
    solution = solver.solve(right)
    return Solution(solution[:_DATA], solution[_DATA:], solver, order)


def with_positive_tec(
    conditionals: Sequence[Conditional], count: int, order: Array, stations: Sequence[Participant]
) -> Solution:
    """The solution under each station's bounds on its level.

    As for one station, the bounds move the mean, and the covariances take no credit for them.
    """
    limits = [_level_bounds(*pair) for pair in zip(stations, conditionals, strict=True)]
    levels = [level for level, _ in limits]
    bounds = Bounds(*np.stack([own for _, own in limits], axis=-1))
    factors, before = BoundFactors(len(levels)), np.full(len(levels), np.inf)
    free = solution = solve(conditionals, count, order)
    for _ in range(_MOST_ROUNDS):
        mean, variance = np.zeros((2, len(levels)))
        for n, (numbers, covariance) in solution.covariances():
            mean[n] = levels[n] @ solution.biases[numbers]
            variance[n] = levels[n] @ covariance @ levels[n]
        if np.abs(mean - before).max() < _TOLERANCE:
            break
        factors.match(bounds, mean, np.maximum(variance, _TOLERANCE**2))
        bounded = partial(_with_factor, levels, *factors.total)
        solution, before = solve(conditionals, count, order, bounded), mean
    return solution._replace(solver=free.solver)


def _holds(groups: GroupBiases, numbers: Array) -> Array:
    """For each group, which of some shared biases are part of its own."""
    return np.asarray(
        (groups.satellite[:, None] == numbers) | (groups.receiver[:, None] == numbers)
    )


def _level(holds: Array) -> Array:
    """The weights of the shared biases in the mean bias of a station's groups."""
    return np.asarray(holds.sum(axis=0) / max(holds.any(axis=1).sum(), 1))


def _level_bounds(station: Participant, conditional: Conditional) -> tuple[Array, Array]:
    """The weights of a station's level, and the tightest of its arcs' bounds as bounds on that."""
    member, groups = station
    holds = _holds(groups, conditional.biases)[member.station.group]
    sharing = holds.any(axis=1)
    beyond_rough = (member.bias - groups.rough[member.station.group])[sharing]
    room = np.where(sharing, member.bounds.upper - member.bias, np.inf)
    softness = np.sqrt(member.bounds.softness**2 + member.variance)
    tightest = np.arange(len(room)), (room + softness).argmin(axis=1)
    alone = np.median(beyond_rough) if sharing.any() else 0.0
    return _level(holds), np.array([alone + room[tightest], softness[tightest]])


def _with_factor(
    levels: Sequence[Array], precisions: Array, pulls: Array, station: int, conditional: Conditional
) -> Conditional:
    """With a Gaussian factor on the station's level."""
    level, precision, pull = levels[station], precisions[station], pulls[station]
    row, data = np.pad(level, (_DATA + 1, 0)), np.arange(len(conditional.matrix)) == _DATA
    added = precision * np.outer(row, row) + pull * (np.outer(row, data) + np.outer(data, row))
    return conditional._replace(matrix=conditional.matrix + added)
