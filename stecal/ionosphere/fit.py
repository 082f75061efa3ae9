"""The fit: passes of generalised least squares, each of which sizes the model for the next.

1. Under a uniform layer, to learn roughly how much TEC there is at each hour and latitude.
2. With that TEC, to find arcs that misfit, and how large each random field is at each hour. This
   pass is repeated while a field keeps growing, as in a storm.
3. With all three, for the result.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array
from stecal.core.frontal import Piece
from stecal.ionosphere.background import Background, Conditions, Place
from stecal.ionosphere.bounds import Bounds
from stecal.ionosphere.evidence import Evidence, likelier_amplitudes
from stecal.ionosphere.layer import USUAL_CONTENT
from stecal.ionosphere.model import SHARED, IonosphereModel
from stecal.ionosphere.paths import Paths, take
from stecal.ionosphere.plasmasphere import plasmasphere_tec
from stecal.ionosphere.posterior import Biases, Posterior
from stecal.ionosphere.regression import Window, normal_equations, split
from stecal.ionosphere.samples import Samples
from stecal.ionosphere.scatter import Arcs

_FIRST_ROUNDS, _LAST_ROUNDS = 4, 25  # of the posterior's own iteration
_MOST_REPEATS, _GROWTH = 3, 2.5  # of the second pass, and the growth of a field that asks for one
_GROWING = 40  # samples, about an hour's, at which it must grow so
_MOST_ADDED = 5.0  # TECu
_USUAL_SLANT, _SLANT_SPREAD = 30.0, 0.8  # TECu, and the standard deviation of its logarithm
_LEAST_TEC = 0.01  # TECu
_SOFTNESS = (0.3, 0.1)  # of the soft bound: TECu, and a share of the plasmasphere's TEC
_AURORAL = (52.0, 62.0)  # magnetic latitudes between which it sets in
# The fields' scales are uncertain too, so the evidence for their sizes counts only in part. The
# share was set by how heavy the tails are in pieces of real records.
_FREEDOM_SHARE, _LEAST_FREEDOM = 0.6, 4.0
_MISFIT_WEIGHT = 1e-3  # in the background, of a sample whose arc misfits
_HARMLESS_MISFIT = 1.0  # TECu
_MISFIT_GAIN = 3.0  # the freedom given to such an arc, over its misfit
_KNOWN_PRECISION = 1e4  # of a parameter that a network has found


class Problem(NamedTuple):
    """The samples of a station, and what is known of their biases beforehand."""

    samples: Samples  # whose arc counts from 0
    arcs: Arcs
    lowest: Array  # the least of each arc's observations; infinite if they are calibrated already
    known_parameters: Array | None = None  # the SHARED ones, if a network has found them

    def less(self, bias: Array) -> "Problem":
        """With some of each arc's bias known, and taken off."""
        samples = self.samples._replace(tec=self.samples.tec - bias[self.samples.arc])
        return self._replace(samples=samples, lowest=self.lowest - bias)


class State(NamedTuple):
    """What one pass hands to the next, at each sample."""

    place: Place
    conditions: Conditions
    steepness: Array  # vertical over slant TEC; a low ray says little of the vertical
    misfit: Array  # of its arc's shape; 0 for nearly all [TECu]
    freedom: Array  # its share of the degrees of freedom by which the largest field's size is known

    @property
    def weights(self) -> Array:
        """How much each sample counts in the background."""
        return np.where(self.misfit > 0, _MISFIT_WEIGHT, 1.0) * self.steepness

    @property
    def widening(self) -> float:
        """The factor on a std that allows for the fields' sizes being uncertain themselves.

        Averaged over those sizes, an error has Student's distribution, and this makes 1.96 stds
        hold 95 % of it. It is about 1.4 for two hours of data, and 1.04 for a day.
        """
        from scipy.special import ndtri, stdtrit

        freedom = max(_FREEDOM_SHARE * self.freedom.sum(), _LEAST_FREEDOM)
        return float(stdtrit(freedom, 0.975) / ndtri(0.975))

    def misfit_of_arcs(self, arc: Array) -> Array:
        """The misfit for each arc, given each sample's arc, which counts from 0."""
        misfit = np.zeros(arc.max() + 1)
        np.maximum.at(misfit, arc, self.misfit)
        return misfit

    def with_layer(self, slant: Array) -> "State":
        """With a new estimate of the layer's slant TEC."""
        return self._replace(conditions=self.conditions._replace(content=slant * self.steepness))

    def background(self) -> Background:
        """The smooth surfaces that size the model."""
        return Background(self.place, self.conditions, self.weights)


def added_std(misfit: Array) -> Array:
    """What an arc that misfits may vary by alone, so that it pulls no other. [TECu]"""
    return _MISFIT_GAIN * misfit


class Step(NamedTuple):
    """One window of a pass."""

    rows: Array  # of its samples among all
    unknowns: Array  # some arcs, and then the parameters, which are numbered after all arcs
    window: Window
    background: Background


def windows(
    samples: Samples,
    paths: Paths,
    state: State,
    model: IonosphereModel,
    arcs: int,
    last: Array | None = None,
) -> Iterator[Step]:
    """Samples of so many ``arcs``, window by window. In each, those of a mask come ``last``."""
    background = state.background()
    for run in split(samples.tec.size):
        rows = np.arange(run.start, run.stop)
        if last is not None:
            rows = rows[np.argsort(last[run], kind="stable")]
        part, projection = take(samples, rows), model.project(take(paths, rows), background)
        present = np.unique(part.arc)
        window = Window(
            part,
            projection,
            model.prior,
            part.arc[:, None] == present,
            added_std(state.misfit[rows]),
        )
        unknowns = np.append(present, arcs + np.arange(projection.effects.shape[1]))
        yield Step(rows, unknowns, window, background)


class Solution(NamedTuple):
    """What a pass has found."""

    state: State  # that it was given
    biases: Biases  # of the arcs
    posterior: Posterior
    pieces: list[Piece]  # the normal equations of its windows
    above_layer: Array  # the plasmasphere's part of each sample [TECu]


class Fitter:
    """The passes over a station's samples, and what stays the same through them."""

    def __init__(self, problem: Problem, model: IonosphereModel) -> None:
        self.problem, self.model, self.samples = problem, model, problem.samples
        self.paths = self.samples.trace(self.samples.time[0])
        self.expected_above = plasmasphere_tec(self.paths, model.prior, model.plasmasphere).expected
        self.bounds = self._bounds()
        self._posterior: Posterior | None = None
        self._mean_slant = _USUAL_SLANT

    def survey(self) -> tuple[State, Solution]:
        """The first two passes: the state for the third, and what the second has found."""
        ones = np.ones(self.samples.tec.size)
        amplitudes = np.ones((ones.size, len(self.model.fields) + 1))
        uniform = Conditions(USUAL_CONTENT * ones, self.samples.roughness, amplitudes)
        start = State(Place.of(self.paths), uniform, 1 / self.paths.obliquity, 0 * ones, 0 * ones)
        state, solution = self._learn(self._first_guess(start), screen=True)
        if state.misfit.max() > _HARMLESS_MISFIT:
            self._forget()  # Those arcs had a part in all that was learned so far.
            state, solution = self._learn(self._first_guess(start._replace(misfit=state.misfit)))
        for _ in range(_MOST_REPEATS):
            growth = state.conditions.amplitudes / solution.state.conditions.amplitudes
            if np.count_nonzero(growth.max(axis=1) > _GROWTH) < min(_GROWING, len(growth) / 10):
                break
            state, solution = self._learn(state)
        return state, solution

    def finish(self, state: State, visit: Callable[[Step], None] | None = None) -> Solution:
        """The third pass. ``visit`` is shown each window, while its covariance is at hand."""
        return self.solve(state, visit, _LAST_ROUNDS)

    def solve(
        self, state: State, visit: Callable[[Step], None] | None = None, rounds: int = _FIRST_ROUNDS
    ) -> Solution:
        """One pass."""
        equations, projections = [], []
        for step in windows(self.samples, self.paths, state, self.model, self.problem.lowest.size):
            equations.append((step.unknowns, step.window.whitened))
            projections.append(step.window.projection._replace(fields=()))
            if visit:
                visit(step)
        pieces, right = normal_equations(equations)
        _add_usual_level(pieces, right, self.problem, self._mean_slant)
        self._posterior = self._posterior or self._prior_of_unknowns(
            projections[0].effects.shape[1]
        )
        biases = self._posterior.update(pieces, right, self.bounds, rounds)
        self._mean_slant = float(np.mean(self.samples.tec - biases.mean[self.samples.arc]))
        above = [one.above_layer(self._posterior.parameters) for one in projections]
        return Solution(state, biases, self._posterior, pieces, np.concatenate(above))

    def form_std(self, state: State, fitted_std: float) -> float:
        """What the model's form adds to the level's ``fitted_std``, in quadrature. [TECu]

        A smooth sky or many stations make the fit ever surer, but the layer's profile is never
        quite the model's, and so the level has a least error. At high latitude the trough, the oval
        and the polar cap also stand still around a station for hours, in shapes that magnetic
        latitude does not describe.
        """
        prior, latitude = self.model.prior, abs(np.median(self.paths.magnetic_latitude))
        content = max(np.median(state.conditions.content), 0)
        of_profile = max((prior.least_level_size * content) ** 2 - fitted_std**2, 0)
        within = np.clip((latitude - _AURORAL[0]) / np.ptp(_AURORAL), 0, 1)
        return float(np.sqrt(of_profile + (prior.auroral_size * within * content) ** 2))

    def _forget(self) -> None:
        self._posterior, self._mean_slant = None, _USUAL_SLANT

    def _prior_of_unknowns(self, parameters: int) -> Posterior:
        mean, precision = np.zeros(parameters), np.ones(parameters)
        if (known := self.problem.known_parameters) is not None:
            mean[: len(SHARED)], precision[: len(SHARED)] = known, _KNOWN_PRECISION
        return Posterior(self.problem.arcs, mean, precision)

    def _first_guess(self, state: State) -> State:
        """The first pass, which samples that are calibrated already can do without."""
        if np.isinf(self.problem.lowest).all():
            return state.with_layer(self.samples.tec - self.expected_above)
        return self._with_layer(self.solve(state))

    def _learn(self, state: State, screen: bool = False) -> tuple[State, Solution]:
        """The second pass, which may also ``screen`` the arcs' shapes."""
        misfit, freedom, of_fields, used = state.misfit.copy(), state.freedom.copy(), [], []

        def weigh(step: Step) -> None:
            evidence = Evidence(step.window)
            used.append(step.window.projection.amplitudes)
            if screen:
                misfit[step.rows] = evidence.misfit_of_shapes()
            of_fields.append(evidence.of_fields())
            largest = np.argmax([(field.modes**2).sum() for field in step.window.projection.fields])
            freedom[step.rows] = of_fields[-1][1, :, largest]

        solution = self.solve(state, weigh)
        state = self._with_layer(solution)._replace(misfit=misfit, freedom=freedom)
        weights = state.weights / state.steepness
        amplitudes = likelier_amplitudes(
            state.place, np.vstack(used), np.hstack(of_fields), weights, self.model.prior
        )
        # Sizes go with the content. Were a field that has grown to grow again with that, a vague
        # level would raise the content, and the content make the level vaguer still.
        before, after = (np.maximum(one.conditions.content, 1) for one in (solution.state, state))
        growth = max(np.median(after / before), 1)
        amplitudes = np.maximum(amplitudes / growth, np.minimum(amplitudes, 1))
        return state._replace(conditions=state.conditions._replace(amplitudes=amplitudes)), solution

    def _with_layer(self, solution: Solution) -> State:
        """The state with the layer's vertical TEC that a pass has found."""
        state, biases = solution.state, solution.biases
        # The uncertainty is added so that a poor estimate never makes the next pass confident.
        bias = biases.mean - np.minimum(np.sqrt(biases.variance), _MOST_ADDED)
        slant = self.samples.tec - bias[self.samples.arc] - np.maximum(solution.above_layer, 0)
        return state.with_layer(slant)

    def _bounds(self) -> Bounds:
        """TEC is positive, strictly, and holds a share of the expected plasmasphere, softly."""
        arc, prior, lowest = self.samples.arc, self.model.prior, self.problem.lowest
        expected = self.expected_above
        room = self.samples.tec - prior.least_plasmasphere * expected
        order = np.lexsort((room, arc))
        tightest = order[np.unique(arc[order], return_index=True)[1]]
        fixed, share = _SOFTNESS
        softness = np.hypot(fixed, share * expected[tightest])
        return Bounds(
            upper=np.array(
                [np.where(np.isinf(lowest), np.inf, room[tightest]), lowest - _LEAST_TEC]
            ),
            softness=np.array([softness, np.zeros(softness.size)]),
        )


def _add_usual_level(pieces: list[Piece], right: Array, problem: Problem, slant: float) -> None:
    """Add a log-normal prior on the mean slant TEC, linearised at ``slant``.

    It matters only where the geometry says almost nothing, as in an hour of bubbles.
    """
    samples = problem.samples
    # TEC that varies much along its arcs is large, so a storm is not drawn toward a quiet level.
    usual = max(_USUAL_SLANT, 2 * np.mean(samples.tec - problem.lowest[samples.arc]))
    level = max(slant, usual)
    expected = level * (1 - np.log(level / usual))
    weight = (_SLANT_SPREAD * level) ** -2 / len(pieces)
    for rows, (unknowns, matrix) in zip(split(samples.tec.size), pieces, strict=True):
        shares = (samples.arc[rows, None] == unknowns).mean(axis=0)
        matrix += weight * np.outer(shares, shares)
        right[unknowns] += weight * shares * (samples.tec[rows].mean() - expected)
