"""Gaussian-process regression on a window of samples: its equations, and what it predicts.

Within a window the covariance is dense. Windows share only the biases and the model's parameters,
so time and memory grow linearly with the data.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array
from stecal.core.frontal import Piece
from stecal.ionosphere.model import Projection
from stecal.ionosphere.prior import Prior
from stecal.ionosphere.samples import Samples

_WINDOW = 1000  # samples; a day of GPS fits in one
_LEAST_ROUGHNESS = 0.006  # TECu; the multipath of the phase
_PHASE_NOISE = 0.01  # TECu
# The share of a smooth and of a rough field's variance that is added to the diagonal, so that
# rounding cannot make the matrix indefinite.
_ROUNDING = {True: 1e-9, False: 1e-5}


class Prediction(NamedTuple):
    """TEC along some paths, given the samples and some unknowns x: ``offset + design @ x``."""

    offset: Array
    design: Array
    variance: Array  # what stays uncertain even when x is known

    def mean(self, solution: Array) -> Array:
        """For an estimate of x."""
        return np.asarray(self.offset + self.design @ solution)

    def std(self, covariance: Array) -> Array:
        """For the covariance of that estimate."""
        propagated = ((self.design @ covariance) * self.design).sum(axis=1)
        return np.asarray(np.sqrt(self.variance + np.maximum(propagated, 0)))


class Window:
    """Some samples under the model. The unknowns are some biases, and then the parameters.

    Parameters
    ----------
    samples, projection
        The samples, and the model along their rays.
    biases
        A column for each unknown bias, which says what it adds to each sample.
    added_std
        What each sample may vary by alone, beyond the model's fine structure.
    errors
        The covariance of any further errors of the samples.
    """

    def __init__(
        self,
        samples: Samples,
        projection: Projection,
        prior: Prior,
        biases: Array,
        added_std: Array | float = 0.0,
        errors: Array | None = None,
    ) -> None:
        self.samples, self.projection, self.biases = samples, projection, biases
        self.fine_std = np.hypot(fine_structure_std(projection, samples.roughness), added_std)
        self.fine_structure = _fine_structure(samples, self.fine_std, prior)
        covariance = projection.covariance()
        if errors is not None:
            covariance += errors
        cells, values = self.fine_structure
        covariance[cells] += values
        rounding = sum(_ROUNDING[f.smooth] * (f.modes**2).sum(axis=1) for f in projection.fields)
        np.fill_diagonal(covariance, covariance.diagonal() + rounding + _PHASE_NOISE**2)
        self.root = cholesky(covariance)
        # A row then holds what a sample adds to all that come before it, with an error of 1.
        self.whitened = self.whiten(
            np.column_stack([biases, projection.effects, samples.tec - projection.mean])
        )

    def whiten(self, columns: Array, *, transposed: bool = False) -> Array:
        """L⁻¹ times some columns, where L Lᵀ is the samples' covariance."""
        from scipy.linalg import solve_triangular

        root, how = self.root.astype(columns.dtype, copy=False), "T" if transposed else "N"
        return np.asarray(solve_triangular(root, columns, how, lower=True, check_finite=False))

    def predict(self, targets: Projection) -> Prediction:
        """Krige other paths from the samples."""
        gain = self.whiten(targets.covariance(self.projection).T)
        explained = gain.T @ self.whitened.astype(gain.dtype, copy=False)
        design = -explained[:, :-1]
        design[:, self.biases.shape[1] :] += targets.effects
        variance = np.maximum(targets.variance() - np.einsum("st,st->t", gain, gain), 0)
        return Prediction(targets.mean + explained[:, -1], design, variance)

    def smoothed(self) -> Prediction:
        """The samples less their biases, and less the estimate of what each ray sees alone."""
        from scipy.sparse import csr_array

        cells, values = self.fine_structure
        fine = csr_array((values, cells)) @ self.whiten(self.whitened, transposed=True)
        fine[:, : self.biases.shape[1]] -= self.biases
        return Prediction(self.samples.tec - fine[:, -1], fine[:, :-1], np.zeros(len(fine)))


def split(count: int) -> list[slice]:
    """Equal runs of consecutive samples, one for each window."""
    edges = np.linspace(0, count, -(-count // _WINDOW) + 1).astype(int)
    return list(map(slice, edges[:-1], edges[1:]))


def normal_equations(equations: Sequence[tuple[Array, Array]]) -> tuple[list[Piece], Array]:
    """From each window's unknowns and whitened columns: its piece, and the right-hand side."""
    pieces, right = [], np.zeros(equations[0][0][-1] + 1)
    for unknowns, whitened in equations:
        products = whitened.T @ whitened
        pieces.append(Piece(unknowns, products[:-1, :-1]))
        right[unknowns] += products[:-1, -1]
    return pieces, right


def fine_structure_std(projection: Projection, roughness: Array) -> Array:
    """Standard deviation of the structure that each path sees alone. [TECu]"""
    return np.asarray(np.abs(projection.fine_scale) * (roughness + _LEAST_ROUGHNESS))


def cholesky(covariance: Array) -> Array:
    """The lower triangle L for which L Lᵀ is the covariance, which is overwritten."""
    from scipy.linalg import cholesky as factorise

    return np.asarray(factorise(covariance.T, overwrite_a=True, check_finite=False).T)


def _fine_structure(
    samples: Samples, std: Array, prior: Prior
) -> tuple[tuple[Array, Array], Array]:
    """Its covariance, which is exponential in time along each arc: the cells, and their values."""
    first, second = np.divmod(np.flatnonzero(samples.arc[:, None] == samples.arc), std.size)
    lag = np.abs(samples.time[first] - samples.time[second]) / np.timedelta64(1, "s")
    return (first, second), std[first] * std[second] * np.exp(-lag / prior.ray_time)
