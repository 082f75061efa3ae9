"""The synthetic slant TEC of an assessment, along a station's real lines of sight."""

from collections.abc import Iterator
from numbers import Real
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from stecal.core.checks import Duration, in_seconds
from stecal.core.datasets import GRID, Array, described, name_of, warn
from stecal.errors import InputError
from stecal.synthetic import Plasmasphere, adapt
from stecal.synthetic.truths import Truth, check_truth, slant_tec_on_grid

TruthChoice: TypeAlias = Truth | Literal["paper", "fitted"] | None
PlasmasphereChoice: TypeAlias = float | Truth | Literal["auto"] | None

# TECu above the geomagnetic equator. Empirical models of the plasmasphere hold 4.4 to 6.9 there,
# and the physics model SAMI2 holds 5 to 7.
REALISTIC_PLASMASPHERE = 6.0

_MAX_SHARE_AT_BOUND = 0.1  # of the epochs
# The adapted NeQuick follows the mean TEC to a few per cent unless the plasmasphere leaves no room.
_MAX_EXCESS = 0.2  # of the station's mean slant TEC
# A truth misses the station if its rms misfit is over both of these. Under SAMI2, the truths that
# passed gave the mean model error to a few TECu, and those that failed missed it by up to thirty.
_LEAST_MISS, _SHARE_MISSED = 2.0, 0.08  # TECu, and of the station's mean slant TEC
_SURE_MISS = 5.0  # TECu; this much misleads however great the TEC, as at noon under an active Sun


class Adaptation(NamedTuple):
    """The settings with which NeQuick is adapted to a station."""

    follow: bool
    smoothing: float


def choose_plasmasphere(
    choice: PlasmasphereChoice, truth: Truth | Adaptation | None
) -> Truth | None:
    """The plasmasphere of the second experiment, or None if that is not to be run."""
    if isinstance(choice, str):
        if choice != "auto":
            raise InputError(
                f"plasmasphere is {choice!r}. Give 'auto', a number of TECu, a truth or None."
            )
        # Any other truth may have a plasmasphere already.
        return Plasmasphere(REALISTIC_PLASMASPHERE) if isinstance(truth, Adaptation) else None
    if choice is True:  # As a number it would mean one TECu.
        return Plasmasphere(REALISTIC_PLASMASPHERE)
    if choice is None or isinstance(choice, Real):
        return Plasmasphere(float(choice)) if choice else None
    return check_truth(choice)


def choose_truth(truth: TruthChoice, smoothing: Duration | None) -> Truth | Adaptation | None:
    """The user's truth, or how NeQuick is to be adapted, or None for the station's own fit."""
    width = 0.0 if smoothing is None else in_seconds(smoothing, "smoothing", allow_zero=True)
    if truth is None:
        return Adaptation(follow=smoothing is None, smoothing=width)
    if isinstance(truth, str):
        if truth == "paper":
            return Adaptation(follow=False, smoothing=width)
        if truth != "fitted":
            raise InputError(
                f"truth is {truth!r}. Give 'paper', 'fitted', a truth such as IRI(70), or None."
            )
    if width:
        raise InputError("smoothing applies to the adapted NeQuick. Give it or a truth, not both.")
    return None if isinstance(truth, str) else check_truth(truth)


def scenario(
    result: xr.Dataset, truth: Truth | Adaptation, plasmasphere: Truth | None = None
) -> xr.Dataset:
    """``synthetic_stec`` under a truth, or under NeQuick adapted to the result's ``stec``.

    A plasmasphere, if there is one, is added to either. ``misfit`` says how well the sum follows
    the result. The attribute ``warning`` has a line for each doubt, which is also warned of.
    """
    doubts: list[str] = []
    if isinstance(truth, Adaptation):
        synthetic = adapt(result, plasmasphere=plasmasphere, **truth._asdict())
        name = "NeQuick, following the station" if truth.follow else "NeQuick, adapted"
        if plasmasphere is not None:
            doubts += _of_excess(synthetic, result, plasmasphere)
        elif not truth.follow:  # A factor makes up for what Az cannot reach.
            doubts += _of_bounds(synthetic)
    else:
        synthetic, name = _under_truth(result, truth, plasmasphere), name_of(truth)

    added = "" if plasmasphere is None else ", with a plasmasphere"
    misfit, missed = misfit_of(name + added, synthetic["synthetic_stec"].values, result)
    doubts += missed
    for doubt in doubts:
        warn(doubt)
    synthetic["misfit"] = described(misfit, "TECu", "rms of synthetic less experimental TEC", ())
    return synthetic.assign_attrs(truth=name, warning="\n".join(doubts))


def misfit_of(name: str, synthetic: Array, result: xr.Dataset) -> tuple[float, list[str]]:
    """The rms of a truth less a result's ``stec``, and a warning if it misses the station."""
    misfit = float(((result["stec"] - synthetic) ** 2).mean() ** 0.5)
    mean = float(abs(result["stec"]).mean())
    if not misfit > np.clip(_SHARE_MISSED * mean, _LEAST_MISS, _SURE_MISS):
        return misfit, []
    return misfit, [
        f"The truth ({name}) misses the station's slant TEC by {misfit:.1f} TECu rms, "
        f"{misfit / mean:.0%} of its mean, so its model errors may not be the station's."
    ]


def _under_truth(result: xr.Dataset, truth: Truth, plasmasphere: Truth | None) -> xr.Dataset:
    observed = np.isfinite(result["levelled_tec"].values)
    stec = slant_tec_on_grid(truth, result, observed)
    if plasmasphere is not None:
        stec += slant_tec_on_grid(plasmasphere, result, observed)
    return xr.Dataset(
        {"synthetic_stec": described(stec, "TECu", "synthetic slant TEC")},
        {name: result[name].variable for name in GRID},
    )


def _of_bounds(adapted: xr.Dataset) -> Iterator[str]:
    share_at_bound = np.count_nonzero(adapted["az_flag"]) / int(adapted["az"].count())
    if share_at_bound > _MAX_SHARE_AT_BOUND:
        yield (
            f"Az met a bound at {share_at_bound:.0%} of the epochs, where NeQuick cannot match the "
            "station's TEC and the model error is less trustworthy. See az_flag."
        )


def _of_excess(adapted: xr.Dataset, result: xr.Dataset, plasmasphere: Truth) -> Iterator[str]:
    """Doubt a plasmasphere that holds more than the station saw.

    That Az meets its lower bound is no sign of it: on a quiet night nearly all the TEC is the
    plasmasphere's, and little is left for NeQuick.
    """
    excess = float((adapted["synthetic_stec"] - result["stec"]).mean())
    if excess > _MAX_EXCESS * abs(float(result["stec"].mean())):
        yield (
            f"With {name_of(plasmasphere)} the synthetic slant TEC is {excess:.1f} TECu above the "
            "station's on average, so the model error with a plasmasphere may be overstated. "
            "Give a smaller plasmasphere."
        )
