"""Passes of generalised least squares, each of which sizes the model for the next.

1. Under a uniform layer, to learn roughly how much TEC there is at each hour and latitude.
2. With that TEC, to find arcs that misfit and hours that are calmer or wilder than expected.
3. With all three, for the biases and the vertical TEC.
"""

from typing import NamedTuple

import numpy as np

from stecal._datasets import Array
from stecal._frontal import Piece
from stecal._threads import one_blas_thread
from stecal.estimators.bayes._misfit import misfit_of_shapes
from stecal.estimators.bayes._posterior import Biases, Bounds, Posterior
from stecal.estimators.bayes._problem import Problem
from stecal.estimators.bayes._vertical import Vertical, VerticalReader
from stecal.estimators.bayes._windows import Window, normal_equations, split, whitened_window
from stecal.ionosphere.background import Background, local_mean_square, smooth_background
from stecal.ionosphere.layer import USUAL_CONTENT
from stecal.ionosphere.model import ABOVE_LAYER, PARAMETERS, project
from stecal.ionosphere.plasmasphere import PlasmasphereTec, plasmasphere_tec
from stecal.ionosphere.prior import Prior
from stecal.ionosphere.rays import PIERCE_NODE, Rays, take
from stecal.ionosphere.regression import cholesky, fine_structure_std, sample_covariance
from stecal.ionosphere.samples import Samples

_FIRST_ROUNDS, _LAST_ROUNDS = 4, 25  # of the posterior's own iteration
_MOST_ADDED = 5.0  # TECu; more would feed on itself where minutes of data say little
_INFLATION_POWER = 0.4  # of the residuals' mean square; 0.5 would trust them fully
_INFLATION_LIMITS = (0.2, 8.0)
_LEAST_TEC = 0.01  # TECu
_SOFTNESS = (0.3, 0.1)  # of the soft bound: TECu, and a share of the plasmasphere's TEC
_MISFIT_WEIGHT = 1e-3  # in the background, of a sample whose arc misfits
_MISFIT_GAIN = 3.0  # the freedom given to such an arc, over its misfit
_KNOWN_PRECISION = 1e4  # of a parameter that a network has found


class State(NamedTuple):
    """What one pass hands to the next, at each sample."""

    layer_tec: Array  # vertical [TECu]
    inflation: Array
    misfit: Array  # of its arc's shape; 0 for nearly all [TECu]

    @property
    def weights(self) -> Array:
        """How much each sample counts in the background."""
        return np.where(self.misfit > 0, _MISFIT_WEIGHT, 1.0)

    def background(self, rays: Rays, samples: Samples) -> Background:
        """The smooth surfaces that size the model."""
        return smooth_background(
            rays, self.layer_tec, samples.roughness, self.inflation, self.weights
        )

    @property
    def added_std(self) -> Array:
        """What an arc that misfits may vary by alone, so that it pulls no other. [TECu]"""
        return _MISFIT_GAIN * self.misfit


class Fit(NamedTuple):
    """The solution for one station. [TECu]"""

    bias: Array  # of each arc, beyond its known part
    bias_std: Array
    doubt: Array  # as in Biases
    state: State  # that the last pass was given
    posterior: Posterior
    above_layer: Array  # the plasmasphere's part of each sample
    vertical: Vertical


class _Pass(NamedTuple):
    windows: list[Window]
    pieces: list[Piece]
    state: State  # with any arcs that were found to misfit
    biases: Biases


def fit(problem: Problem, prior: Prior) -> Fit:
    """Estimate the biases of a station's arcs, and the vertical TEC at its samples."""
    with one_blas_thread("scipy.linalg"):
        return _Fitter(problem, prior).run()


class _Fitter:
    """The passes, and what stays the same through them."""

    def __init__(self, problem: Problem, prior: Prior) -> None:
        self.problem, self.prior, self.samples = problem, prior, problem.samples
        self.arcs = problem.lowest.size
        self.rays = self.samples.trace(self.samples.time[0])
        self.plasmasphere = plasmasphere_tec(self.rays, prior)
        self.bounds = _bounds(problem, self.plasmasphere, prior)
        mean, precision = np.zeros(PARAMETERS), np.ones(PARAMETERS)
        if problem.known_parameters is not None:
            mean[:ABOVE_LAYER], precision[:ABOVE_LAYER] = problem.known_parameters, _KNOWN_PRECISION
        self.posterior = Posterior(problem.arcs, mean, precision)

    def run(self) -> Fit:
        ones = np.ones(self.samples.tec.size)
        first = self.solve(State(USUAL_CONTENT * ones, ones, 0 * ones), _FIRST_ROUNDS)
        second = self.solve(self.with_layer(first), _FIRST_ROUNDS, screen=True)
        if second.state.misfit.any():  # Those arcs were still in its background.
            second = self.solve(self.with_layer(second), _FIRST_ROUNDS)
        state = self.with_layer(second)._replace(inflation=self.inflation(second))
        reader = VerticalReader(self.problem, self.rays, self.prior)
        last = self.solve(state, _LAST_ROUNDS, reader=reader)

        covariances = self.posterior.covariances(last.pieces)
        variance = np.zeros(self.posterior.mean.size)
        for unknowns, covariance in covariances:
            variance[unknowns] = covariance.diagonal()
        return Fit(
            bias=last.biases.mean,
            bias_std=np.sqrt(variance[: self.arcs]),
            doubt=last.biases.doubt,
            state=state,
            posterior=self.posterior,
            above_layer=self.above_layer(),
            vertical=reader.read(self.posterior.mean, covariances),
        )

    def solve(
        self, state: State, rounds: int, screen: bool = False, reader: VerticalReader | None = None
    ) -> _Pass:
        """One pass. It may also ``screen`` the arcs' shapes, or show a ``reader`` its windows."""
        background = state.background(self.rays, self.samples)
        state, windows = state._replace(misfit=state.misfit.copy()), []
        for rows in split(self.samples.tec.size):
            samples, model = (
                take(self.samples, rows),
                project(take(self.rays, rows), background, self.prior),
            )
            usual_std = fine_structure_std(model, samples.roughness)
            fine_std = np.hypot(usual_std, state.added_std[rows])
            covariance = sample_covariance(model, samples, fine_std, self.prior)
            if screen and (misfit := misfit_of_shapes(model, samples, covariance)).any():
                state.misfit[rows] = misfit
                fine_std = np.hypot(usual_std, state.added_std[rows])
                covariance = sample_covariance(model, samples, fine_std, self.prior)
            root = cholesky(covariance)
            windows.append(whitened_window(model, samples, root, self.arcs))
            if reader:
                reader.add(rows, background, model, root, windows[-1], fine_std)
        pieces, right = normal_equations(windows, self.arcs)
        return _Pass(
            windows, pieces, state, self.posterior.update(pieces, right, self.bounds, rounds)
        )

    def above_layer(self) -> Array:
        """The plasmasphere's slant TEC at each sample, isotropic part included."""
        isotropic, *others = self.posterior.parameters[:ABOVE_LAYER]
        expected, effects = self.plasmasphere
        return np.asarray(self.prior.isotropic_std * isotropic + expected + effects @ others)

    def with_layer(self, done: _Pass) -> State:
        """The state with the layer's vertical TEC that a pass has found."""
        # The uncertainty is added so that a poor estimate never makes the next pass confident.
        bias = done.biases.mean - np.minimum(np.sqrt(done.biases.variance), _MOST_ADDED)
        slant = self.samples.tec - bias[self.samples.arc] - np.maximum(self.above_layer(), 0)
        return done.state._replace(layer_tec=slant / self.rays.obliquity[:, PIERCE_NODE])

    def inflation(self, done: _Pass) -> Array:
        """The factor on the finer fields that would give the residuals a variance of about 1."""
        residuals = np.concatenate([one.residuals(self.posterior.mean) for one in done.windows])
        # One sample of each arc goes to fit its bias; it counts as a residual of the expected size.
        spent = self.arcs / residuals.size
        mean_square = local_mean_square(self.rays, residuals, done.state.weights) + spent
        return np.asarray(np.clip(mean_square**_INFLATION_POWER, *_INFLATION_LIMITS))


def _bounds(problem: Problem, plasmasphere: PlasmasphereTec, prior: Prior) -> Bounds:
    """TEC is positive, strictly, and holds a share of the expected plasmasphere, softly."""
    arc = problem.samples.arc
    room = problem.samples.tec - prior.least_plasmasphere * plasmasphere.expected
    order = np.lexsort((room, arc))
    tightest = order[np.unique(arc[order], return_index=True)[1]]
    fixed, share = _SOFTNESS
    softness = np.hypot(fixed, share * plasmasphere.expected[tightest])
    return Bounds(
        upper=np.array([room[tightest], problem.lowest - _LEAST_TEC]),
        softness=np.array([softness, np.zeros(softness.size)]),
    )
