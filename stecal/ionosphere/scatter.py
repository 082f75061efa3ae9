"""How far the arcs' biases scatter around the biases that they share."""

from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array

_TAILS = 4.0  # degrees of freedom of the Student distribution of levelling errors
_USUAL_ARCS = 4.0  # so many arcs of just the expected scatter are counted with each system's own
_CREDIBLE = 2.5  # standard deviations at which an error is as likely as not to be an outlier
_UNLEVELLED = 30.0  # TECu; an arc with so large a levelling error has no codes to speak of
_UNMODELLED_SHARE = 0.25  # of the ionosphere's variance, added again with heavy tails


class Shared(NamedTuple):
    """Unknowns that the biases of several arcs hold. The first two have a row for each arc."""

    numbers: Array  # of the arc's unknowns; -1 for none
    factors: Array  # by which each enters its bias
    precision: Array  # of each unknown's prior about zero; 0 if it is free

    @classmethod
    def by_label(cls, labels: Array, std: Array | float = np.inf) -> "Shared":
        """One unknown for each of the arcs' labels but -1, with its arcs' standard deviation."""
        present, first = np.unique(np.append(-1, labels), return_index=True)
        numbers = np.searchsorted(present, labels)[:, None] - 1
        std = np.broadcast_to(std, labels.shape)[first[1:] - 1]
        return cls(numbers, np.ones(numbers.shape), std**-2.0)

    def __add__(self, other: "Shared") -> "Shared":  # type: ignore[override]
        """The unknowns of both, the other's numbered after these."""
        later = np.where(other.numbers >= 0, other.numbers + self.precision.size, -1)
        return Shared(
            np.hstack([self.numbers, later]),
            np.hstack([self.factors, other.factors]),
            np.append(self.precision, other.precision),
        )


class Arcs(NamedTuple):
    """The prior of the arcs' biases: each is a sum of shared unknowns, and an own error."""

    shared: Shared
    variance: Array  # of each arc's own error
    system: Array  # letter of its constellation
    short: Array  # whether a structure of the ionosphere, such as a bubble, could fill the arc


class Scatter:
    """The variance of each arc's own error, learned from the errors themselves.

    An arc may stand off from the others because it was badly levelled, or because it saw a bubble
    or a storm's plume that they missed. Only the first belongs in its bias. Both have heavy tails,
    so a large error is attributed to whichever has the greater scale.
    """

    def __init__(self, arcs: Arcs) -> None:
        self._arcs = arcs
        self.systems, self._system = np.unique(arcs.system, return_inverse=True)
        self.excess = np.zeros(self.systems.size)  # variance that a system's arcs have in addition
        self._ionospheric = np.zeros(arcs.variance.size)
        self._weight = np.ones(arcs.variance.size)  # Student's distribution as a reweighted normal

    @property
    def effective(self) -> Array:
        """The variance of the normal distribution that stands in for Student's."""
        return np.asarray(self._scale() / self._weight)

    def set_sky(self, information: Array) -> None:
        """Take how well the ionosphere would fix each arc's bias if all else were known."""
        self._ionospheric = _UNMODELLED_SHARE / information

    def learn(self, error: Array, uncertainty: Array) -> None:
        """Take one step toward the marginal likelihood's peak, given each error's variance."""
        telling = ~self._arcs.short & (self._arcs.variance < _UNLEVELLED**2)
        # An arc under a calm sky shows nothing of the levelling if all that it is compared with
        # lie in a storm.
        trusted = (1 - self._chance_of_ionosphere(self._sky_of_the_others())) * telling
        effective = self.effective

        def mean_of_trusted(values: Array, usual: float | Array) -> Array:
            total, count = (np.bincount(self._system, trusted * x) for x in (values, 1.0))
            return np.asarray((total + _USUAL_ARCS * usual) / (count + _USUAL_ARCS))

        observed = mean_of_trusted(error**2 / effective, 1)
        expected = mean_of_trusted(1 - uncertainty / effective, 1)
        usual = mean_of_trusted(self._arcs.variance, self._arcs.variance.min())
        self.excess = np.maximum((self.excess + usual) * observed / expected - usual, 0)
        self._weight = (_TAILS + 1) / (_TAILS + (error**2 + uncertainty) / self._scale())

    def ionospheric_share(self, error: Array) -> tuple[Array, Array]:
        """The share of each arc's error that is left in the TEC; and the doubt, in TECu."""
        odds = (error**2 / (_CREDIBLE**2 * self._scale())) ** 2
        outlying, chance = odds / (1 + odds), self._chance_of_ionosphere()
        kept = np.where(self._arcs.short, 1.0, chance)  # so that no bubble is filled
        share = outlying * kept + (1 - outlying) * self._ionospheric / self._scale()
        doubt = np.sqrt(np.minimum(kept * (1 - chance), 1 / 4))
        return share, doubt * outlying * np.abs(error)

    @property
    def unresolved(self) -> Array:
        """The variance of each arc's levelling error, if the sum with the sky's were known."""
        return np.asarray(self._ionospheric * (1 - self._ionospheric / self._scale()))

    def _chance_of_ionosphere(self, elsewhere: Array | float = 0.0) -> Array:
        """That an outlying error is the sky's: the arc's own, or one of some further variance."""
        odds = ((self._ionospheric + elsewhere) / self._arcs.variance) ** (_TAILS / 2)
        return np.asarray(odds / (1 + odds))

    def _sky_of_the_others(self) -> Array:
        """The sky's variance in what the other arcs say of each arc's free bias, if anything."""
        numbers, _, precision = self._arcs.shared
        free = np.where(np.append(precision, 1)[numbers] == 0, numbers + 1, 0).max(axis=1)
        weight = 1 / self._ionospheric
        others = np.bincount(free, weight)[free] - weight
        return np.asarray(np.divide(1, others, out=0 * weight, where=(free > 0) & (others > 0)))

    def _scale(self) -> Array:
        return np.asarray(self._arcs.variance + self.excess[self._system] + self._ionospheric)
