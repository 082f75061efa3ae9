"""Why recorded epochs gave no observable, and what to tell the user."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from stecal.core.datasets import Array
from stecal.observables._combinations import Track
from stecal.observables._measurements import WIDEST_SPLIT, Measurements
from stecal.observables._pairs import Pair
from stecal.signals import satellite_names

_NOTABLE_SHARE = 0.01  # of all observables
_NOTABLE_FAULT = 600.0  # s of one satellite
# A satellite that rises as the file ends, or only grazes the horizon, often has one band alone.
_NOTABLE_ABSENCE = 1800.0  # s


class Cause(NamedTuple):
    """The ``dropped_`` attribute that counts a loss, and the words for it."""

    counter: str
    explanation: str


NO_PAIR = Cause(
    "no_signal_pair",
    "they lack a code and a phase on two frequencies. Bands as close as L2 and L5 count as one.",
)
NOT_CHOSEN = Cause("no_signal_pair", "they lack the signals that signals= asks for.")
_REMEDY = "Check the file, or pass signals=."
FROZEN = Cause("implausible", f"a code or a phase is frozen at one value. {_REMEDY}")
COPIED = Cause("implausible", f"one code is a copy of the other. {_REMEDY}")
APART = Cause("implausible", f"their two codes differ by over {WIDEST_SPLIT:.0f} m. {_REMEDY}")
WRONG_CARRIER = Cause("implausible", f"a phase is at odds with its carrier frequency. {_REMEDY}")
NO_CHANNEL = Cause(
    "unknown_channel",
    "their codes and phases confirm no frequency channel. Check the header, or pass channels=.",
)


class Loss(NamedTuple):
    """Epochs of one satellite that gave no observable for one cause."""

    sv: str
    cause: Cause
    epochs: int
    notable: bool


def satellite_losses(
    measurements: Measurements,
    row: int,
    kept: Track,
    wanted: Sequence[Pair],
    forced: bool,
    interval: float,
) -> list[Loss]:
    """One satellite's losses. ``wanted`` are the pairs that it would have had but for any fault."""
    recorded = np.zeros(kept.signal.size, bool)
    for mask in measurements.recorded.values():
        recorded |= mask[row]
    lost = recorded & (kept.signal < 0)
    mostly_lost = 2 * lost.sum() > recorded.sum()
    losses = []
    refused = np.zeros_like(lost)
    if wanted and lost.any():
        refused = lost & np.all([measurements.recorded[name][row] for name in wanted[0]], axis=0)
    if count := int(refused.sum()):
        cause = _fault(measurements, row, kept, wanted[0], refused)
        notable = (
            2 * count > recorded.sum() or count * interval >= _NOTABLE_FAULT or cause == NO_CHANNEL
        )
        losses.append(Loss(kept.sv, cause, count, bool(notable)))
    if count := int((lost & ~refused).sum()):
        long_enough = count * interval >= min(_NOTABLE_ABSENCE, lost.size * interval / 2)
        notable = mostly_lost and long_enough and count >= refused.sum()
        losses.append(Loss(kept.sv, NOT_CHOSEN if forced else NO_PAIR, count, bool(notable)))
    return losses


def _fault(measurements: Measurements, row: int, kept: Track, pair: Pair, refused: Array) -> Cause:
    """The commonest reason why a satellite's pair was refused where it was recorded whole."""
    frozen = np.any([measurements.frozen(name, slice(row, row + 1))[0] for name in pair], axis=0)
    with np.errstate(invalid="ignore", over="ignore"):
        split = np.abs(
            measurements.values(pair.first_code)[row] - measurements.values(pair.second_code)[row]
        )
    rejected = any(measurements.is_rejected(phase, row) for phase in pair[2:])
    no_channel = kept.sv[0] == "R" and np.isnan(kept.channel) and not rejected
    causes = [FROZEN, COPIED, APART, NO_CHANNEL if no_channel else WRONG_CARRIER]
    shown = np.select([frozen, split == 0, split >= WIDEST_SPLIT], [0, 1, 2], default=3)
    return causes[int(np.bincount(shown[refused]).argmax())]


def count_losses(losses: Iterable[Loss]) -> Counter[str]:
    """The observations lost, by the attribute that counts them."""
    counts = Counter(dict.fromkeys(("no_signal_pair", "implausible", "unknown_channel"), 0))
    for loss in losses:
        counts[loss.cause.counter] += loss.epochs
    return counts


def describe_losses(losses: Sequence[Loss], kept: int) -> list[str]:
    """A sentence for each cause that is worth a warning, given the count of observables kept."""
    widespread = count_losses(losses)["implausible"] > _NOTABLE_SHARE * kept
    notable = [
        loss
        for loss in losses
        if loss.notable or (widespread and loss.cause.counter == "implausible")
    ]
    if not kept and not notable:
        notable = list(losses)
    sentences = []
    for cause in dict.fromkeys(loss.cause for loss in notable):
        own = [loss for loss in notable if loss.cause == cause]
        sentences.append(
            f"{sum(loss.epochs for loss in own)} observations of "
            f"{satellite_names(loss.sv for loss in own)} were dropped because {cause.explanation}"
        )
    return sentences
