"""What a station's data add to its neighbours', as normal equations of the shared unknowns.

The station and its neighbours are put under the one model. Their arcs, and the ionosphere of each
stretch of time, are eliminated by Schur complement. The same is done for the neighbours alone, and
the difference is the likelihood of the station given its neighbours.

The data are carried as one more unknown, whose value is -1. A single symmetric matrix then holds
the normal equations, their right-hand side, and the sum of squares.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from stecal.core.datasets import Array
from stecal.core.frontal import FrontalSolver, Piece
from stecal.core.threads import one_blas_thread
from stecal.ionosphere.fit import State, windows
from stecal.ionosphere.model import SHARED, IonosphereModel
from stecal.ionosphere.paths import join, take
from stecal.ionosphere.posterior import link
from stecal.ionosphere.samples import Samples
from stecal.ionosphere.scatter import Shared
from stecal.network._biases import GroupBiases
from stecal.network._members import Member

_FREE = 100.0  # TECu; standard deviation of a bias about its rough value, if nothing is known

Participant: TypeAlias = tuple[Member, GroupBiases]


class Conditional(NamedTuple):
    """A station's likelihood, given its neighbours."""

    biases: Array  # the numbers of the shared biases that it holds
    matrix: Array  # over the plasmasphere's parameters, the data, and those biases
    sample_count: int  # of the station itself

    def chi_square(self, parameters: Array, biases: Array) -> float:
        """For each sample, given a solution for all that is shared."""
        solution = np.concatenate([parameters, [-1], biases[self.biases]])
        return float(solution @ self.matrix @ solution / self.sample_count)


class _Arcs(NamedTuple):
    """The arcs of several stations, numbered on from one to the next."""

    station: Array
    group: Array
    satellite: Array
    receiver: Array
    departure_std: Array
    variance: Array


def condition(
    stations: Sequence[Participant], model: IonosphereModel, *, joint: bool = False
) -> Conditional:
    """The last of some stations given the others, or with ``joint`` all of them together."""
    samples, state, arcs = _pool(stations, joint)
    is_own = joint | (arcs.station[samples.arc] == len(stations) - 1)
    with one_blas_thread("scipy.linalg"):
        of_all, of_neighbours = _normal_equations(samples, state, is_own, arcs.station.size, model)
    data = of_all[0].unknowns[-1]  # the number of the data among the unknowns
    biases = np.unique(np.append(arcs.satellite, arcs.receiver))
    biases = biases[biases >= 0]

    def by_number(labels: Array) -> Array:
        return np.where(labels < 0, -1, np.searchsorted(biases, labels))

    numbers = np.column_stack([by_number(arcs.satellite), by_number(arcs.receiver)])
    shared = Shared(numbers, np.ones(numbers.shape), np.zeros(biases.size))
    shared += Shared.by_label(arcs.group, np.minimum(arcs.departure_std, _FREE))
    shared += _drift_modes([member for member, _ in stations])
    kept = np.r_[arcs.station.size + np.arange(len(SHARED)), data + np.arange(1 + biases.size)]
    diagonal = np.r_[
        np.zeros(arcs.station.size), np.ones(data - arcs.station.size), 0, shared.precision
    ]

    def eliminate(pieces: list[Piece]) -> Array:
        links = link(pieces, shared, data + 1)
        solver = FrontalSolver([one.with_priors(arcs.variance) for one in links], diagonal, kept)
        matrix, places = (
            np.zeros((kept.size, kept.size)),
            np.searchsorted(kept, solver.remainder.unknowns),
        )
        matrix[np.ix_(places, places)] = solver.remainder.matrix
        return matrix

    with one_blas_thread("scipy.linalg"):
        matrix = eliminate(of_all) - eliminate(of_neighbours)
    if not np.isfinite(matrix).all():  # Summed with the others, it would reach every station.
        raise FloatingPointError("The normal equations are not finite.")
    return Conditional(biases, matrix, int(is_own.sum()))


def _pool(stations: Sequence[Participant], joint: bool) -> tuple[Samples, State, _Arcs]:
    """The samples of all in order of time, less the rough biases; and their arcs."""
    samples, states, arcs = [], [], []
    first_arc = first_group = 0
    for number, (member, biases) in enumerate(stations):
        group = member.station.group
        rows = member.joint_rows(as_neighbour=not joint and number < len(stations) - 1)
        of_arc = take(biases, group)
        own = take(member.station.problem.less(of_arc.rough).samples, rows)
        samples.append(own._replace(arc=own.arc + first_arc))
        states.append(take(member.state, rows))
        arcs.append(
            _Arcs(
                station=np.full(group.size, number),
                group=group + first_group,
                satellite=of_arc.satellite,
                receiver=of_arc.receiver,
                departure_std=of_arc.departure_std,
                variance=member.variance,
            )
        )
        first_arc, first_group = first_arc + group.size, first_group + biases.rough.size
    order = np.argsort(join(samples).time, kind="stable")
    return take(join(samples), order), take(join(states), order), join(arcs)


def _drift_modes(members: Sequence[Member]) -> Shared:
    modes = [member.station.drift_modes for member in members]
    firsts = np.cumsum([0, *(own.precision.size for own in modes)])
    return join(
        [
            own._replace(numbers=own.numbers + first)
            for own, first in zip(modes, firsts, strict=False)
        ]
    )


def _normal_equations(
    samples: Samples, state: State, is_own: Array, arcs: int, model: IonosphereModel
) -> tuple[list[Piece], list[Piece]]:
    """For each window, those of all stations and those of the neighbours alone."""
    paths, of_all, of_neighbours = samples.trace(samples.time[0]), [], []
    # With the neighbours first, the first rows of the whitened equations are theirs alone.
    for rows, unknowns, window, _ in windows(samples, paths, state, model, arcs, last=is_own):
        unknowns, whitened = np.append(unknowns, unknowns[-1] + 1), window.whitened
        of_all.append(Piece(unknowns, whitened.T @ whitened))
        theirs = (unknowns >= arcs) | np.isin(unknowns, window.samples.arc[~is_own[rows]])
        whitened = whitened[np.ix_(~is_own[rows], theirs)]
        of_neighbours.append(Piece(unknowns[theirs], whitened.T @ whitened))
    return of_all, of_neighbours
