"""The error budget of one receiver's record."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import brentq
from scipy.special import erf

from stecal.assessment import _checks, _contributions
from stecal.assessment._contributions import Baseline
from stecal.assessment._pairs import colocation, prepare_receivers
from stecal.assessment._trials import Z95, calibrated, p95
from stecal.calibration import estimate
from stecal.core.datasets import Array, Paths, collected_warnings, described, seconds, warn
from stecal.core.parallel import progress_bar
from stecal.errors import InputError
from stecal.estimators import BayesMethod, Estimator, resolve
from stecal.io.biases import read_biases

# The experiments need no more than this: a calibration rests on what lasts for many minutes.
_STEP, _FEWEST_EPOCHS = 240.0, 60  # s
_STAGES = 8  # of the progress bar


def error_budget(
    observations: Paths | xr.Dataset,
    orbits: Paths | xr.Dataset | None = None,
    *,
    colocated: Paths | xr.Dataset | None = None,
    biases: Paths | xr.Dataset | None = None,
    method: str | Estimator = "bayes",
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """How wrong :func:`~stecal.calibrate` may be on these very data, and why.

    Parameters
    ----------
    observations, orbits, method
        As for :func:`~stecal.calibrate`.
    colocated
        Observations of a second receiver within a kilometre, to measure the levelling error.
        Without them it is estimated from the scatter of the arcs.
    biases
        Published biases, as a check. The calibration that is judged does not use them.
    progress
        Whether to show a progress bar. By default only terminals and notebooks do.
    **options
        Settings of :func:`~stecal.prepare`, such as ``systems`` and ``elevation_mask``.

    Returns
    -------
    xarray.Dataset
        In TECu: ``bound``, within which 95 % of the errors of ``stec`` lie; the ``contribution``
        of each ``source``; the ``difference`` that each ``check`` finds, and whether it
        ``contradicts`` the stated ``stec_std``. A row that cannot be had is NaN, and
        ``source_note`` or ``check_note`` says why. The attribute ``verdict`` sums it up.
        :doc:`/assessment` has the rest.

    Warns
    -----
    DataWarning
        If a truth misses the station's TEC. The attribute ``warning`` keeps the text.

    Examples
    --------
    >>> budget = error_budget("BELE*.crx.gz", "BRDC*.rnx.gz", biases="CAS*")  # doctest: +SKIP
    >>> print(budget.contribution.to_series(), budget.verdict)  # doctest: +SKIP
    """
    name, estimator = resolve(method)
    if name == "published":
        raise InputError(
            "A budget is of a method that estimates the biases. Give another method, and the "
            "published biases as its check."
        )
    biases = biases if biases is None or isinstance(biases, xr.Dataset) else read_biases(biases)
    with progress_bar("Error budget", "stage", _STAGES, progress) as advance:

        def stage(work: Callable[..., Any], *arguments: Any) -> Any:
            with collected_warnings():  # Those of the experiments are not about the user's data.
                outcome = work(*arguments)
            advance(1)
            return outcome

        tracks, twin = prepare_receivers(observations, colocated, orbits, options)
        result = estimate(tracks, estimator)
        if not result["stec"].count():
            raise InputError(f"The {name} method calibrates none of the data. Give a longer span.")
        of_twin = None if twin is None else _against_twin(tracks, twin, estimator)
        advance(1)
        base = stage(_baseline, tracks, estimator)
        receiver = stage(_receiver, base, of_twin)
        truths, priors = stage(_truths, base), stage(_priors, base)
        of_parts = base.tracks, base.result, estimator
        checks = {
            "pieces": stage(_attempt, _checks.pieces, *of_parts),
            "systems": stage(_attempt, _checks.systems, *of_parts),
            "days": stage(_attempt, _checks.days, *of_parts),
            "published": _attempt(_checks.published, tracks, result, biases),
        }
    for doubt in truths.attrs["warning"].splitlines():
        warn(doubt)
    return _assemble(result, [receiver, truths, priors], _table_of_checks(checks))


def _baseline(tracks: xr.Dataset, estimator: Estimator) -> Baseline:
    observed = np.flatnonzero(tracks["levelled_tec"].notnull().any("sv"))
    elapsed = seconds(tracks["time"].values[observed])
    wanted = max(np.unique(elapsed // _STEP).size, _FEWEST_EPOCHS)
    thin = tracks.isel(time=observed[:: max(round(observed.size / wanted), 1)])
    result = estimate(thin, estimator)
    default = result if isinstance(estimator, BayesMethod) else estimate(thin)
    return Baseline(thin, estimator, result, default)


def _against_twin(tracks: xr.Dataset, twin: xr.Dataset, estimator: Estimator) -> xr.Dataset:
    """Both are cut to the span and the satellites that they share, so that model errors cancel."""
    first, last = np.transpose([one["time"].values[[0, -1]] for one in (tracks, twin)])
    shared = {"time": slice(first.max(), last.min()), "sv": np.intersect1d(tracks.sv, twin.sv)}
    pair = [one.sel(shared) for one in (tracks, twin)]
    if not all(one["levelled_tec"].count() for one in pair):
        raise InputError("colocated shares no time and satellite with the station. Give its days.")
    with collected_warnings():
        results = [estimate(one, estimator) for one in pair]
    return colocation(*results)


def _rows(**rows: tuple[float, str]) -> xr.Dataset:
    """Rows of the budget, from each source's contribution and note."""
    values, notes = map(list, zip(*rows.values(), strict=True))
    variables = {
        "contribution": described(values, "TECu", "95 % of a source's errors", ("source",)),
        "source_note": ("source", notes, {"long_name": "how it was found, or why it is NaN"}),
    }
    return xr.Dataset(variables, {"source": list(rows)})


def _receiver(base: Baseline, of_twin: xr.Dataset | None) -> xr.Dataset:
    of_arcs = _contributions.levelling_error(base)
    levelling = of_arcs, "from the scatter of the arcs"
    if of_twin is not None:
        note = f"from the twin {of_twin.attrs['colocated_station']}; the arcs give {of_arcs:.2f}"
        levelling = of_twin["levelling_error"].item(), note
    found = base.default["receiver_bias_drift"]
    swing = float((found.max("time") - found.min("time")).max())
    drift = np.nan, "too few arcs at a time to show a drift"
    if swing > 0:
        drift = _contributions.drift_error(base), f"what is left of a drift of {swing:.1f} TECu"
    return _rows(levelling=levelling, drift=drift).assign(
        levelling_of_arcs=described(of_arcs, "TECu", "levelling error without a twin", ())
    )


def _truths(base: Baseline) -> xr.Dataset:
    names, errors, mapping, misfit, doubts = zip(*_contributions.model_trials(base), strict=True)
    model, means = [p95(one) for one in errors], [np.nanmean(one) for one in errors]
    note = f"the worst of {len(names)} truths that follow the station"
    by_truth = partial(described, units="TECu", dims=("truth",))
    rows = _rows(model=(max(model), note), mapping=(max(mapping), f"of vtec alone; {note}"))
    return rows.assign(
        truth=list(names),
        model_error=by_truth(model, long_name="95 % of the model errors"),
        model_mean=by_truth(means, long_name="mean of calibrated less true slant TEC"),
        misfit=by_truth(list(misfit), long_name="rms of synthetic less experimental TEC"),
    ).assign_attrs(warning="\n".join(text for texts in doubts for text in texts))


def _priors(base: Baseline) -> xr.Dataset:
    if not (others := _contributions.other_priors(base.estimator)):
        return _rows(prior=(np.nan, "needs the default method's own layer and plasmasphere"))
    stec = base.result["stec"].values
    shifts = [calibrated(base.tracks, method) - stec for *_, method in others.values()]
    sizes, means = [p95(one) for one in shifts], [np.nanmean(one) for one in shifts]
    note = (
        f"{len(others)} of its means at their 95 % limits; most from {[*others][np.argmax(sizes)]}"
    )
    changes = [
        f"{old / 1e3:.0f} to {new / 1e3:.0f} km" if "height" in name else f"{old:.2f} to {new:.2f}"
        for name, (old, new, _) in others.items()
    ]
    return _rows(prior=(float(np.linalg.norm(sizes)), note)).assign(
        parameter=list(others),
        prior_change=("parameter", changes, {"long_name": "how the parameter was changed"}),
        prior_shift=described(means, "TECu", "mean change of slant TEC", ("parameter",)),
    )


def _attempt(check: Callable[..., Any], *arguments: Any) -> list[_checks.Comparison] | str:
    """A check's comparisons, or the reason why it has none."""
    try:
        return list(check(*arguments))
    except _checks.Unchecked as reason:
        return str(reason)


def _table_of_checks(checks: dict[str, list[_checks.Comparison] | str]) -> xr.Dataset:
    """A row for each check, which is its worst comparison."""
    numbers, notes = np.full((3, len(checks)), np.nan), []
    for row, found in enumerate(checks.values()):
        if isinstance(found, str):
            notes.append(found)
            continue
        limit, factor = _checks.limits(found)
        size = np.abs([one.difference for one in found])
        worst = np.argmax(size / limit if np.all(limit > 0) else size)
        numbers[:, row] = found[worst].difference, limit[worst], np.fmax.reduce(factor)
        notes.append(found[worst].label + f", the worst of {len(found)}" * (len(found) > 1))
    by_check = partial(described, dims=("check",))
    variables = {
        "difference": by_check(numbers[0], "TECu", "difference in the level of slant TEC"),
        "allowed": by_check(numbers[1], "TECu", "largest difference that stec_std allows"),
        "contradicts": by_check(numbers[2] > 1, "1", "the difference is more than allowed"),
        "check_note": ("check", notes, {"long_name": "what was compared, or why it is NaN"}),
    }
    widening = np.fmax.reduce(numbers[2], initial=1.0)
    return xr.Dataset(variables, {"check": list(checks)}).assign(
        widening=described(widening, "1", "factor on stec_std that satisfies every check", ())
    )


def _stated_bound(std: Array) -> float:
    """The magnitude that holds 95 % of normal errors with these stds; NaN if there are none."""
    if not (std := std[std > 0]).size:
        return np.nan
    return float(brentq(lambda x: erf(x / std / np.sqrt(2)).mean() - 0.95, 0, 2 * Z95 * std.max()))


def _assemble(result: xr.Dataset, parts: list[xr.Dataset], checks: xr.Dataset) -> xr.Dataset:
    rows = xr.concat([part[["contribution", "source_note"]] for part in parts], "source")
    rows = rows.sel(source=["levelling", "drift", "model", "prior", "mapping"])
    levelling, drift, model, prior, _ = rows["contribution"].fillna(0).values
    # The truths and the priors measure one thing, the unknown heights, and so are not added.
    total = float(np.linalg.norm([levelling, drift, max(model, prior)]))
    stated = _stated_bound(result["stec_std"].values)
    scalar = partial(described, units="TECu", dims=())
    bound = np.fmax(total, stated * checks["widening"].item())
    bounds = {
        "bound": scalar(bound, long_name="95 % of the errors of slant TEC lie within this"),
        "total": scalar(total, long_name="the same, by the contributions alone"),
        "stated_bound": scalar(stated, long_name="the same, by stec_std alone"),
    }
    details = [part.drop_dims("source") for part in parts]
    budget = xr.merge([bounds, rows, checks, *details], combine_attrs="drop_conflicts")
    start, end = np.datetime_as_string(result["time"].values[[0, -1]], "s").tolist()
    attrs = {"verdict": _verdict(budget), "warning": budget.attrs["warning"]}
    budget.attrs = attrs | {"time_coverage_start": start, "time_coverage_end": end} | result.attrs
    return budget


def _verdict(budget: xr.Dataset) -> str:
    bound, stated = budget["bound"].item(), budget["stated_bound"].item()
    largest = budget["contribution"].drop_sel(source="mapping").idxmax().item()
    text = f"95 % of the errors of stec should lie within ±{bound:.1f} TECu"
    if np.isnan(stated):
        return f"{text}; the largest source is the {largest}. The method has no stec_std to check."
    text += f" (±{stated:.1f} by stec_std alone); the largest source is the {largest}. "
    table = budget[["difference", "allowed", "contradicts", "check_note"]].to_dataframe()
    if failed := [
        f"the {name} check ({row.check_note}: {row.difference:+.1f} TECu, where "
        f"±{row.allowed:.1f} is allowed)"
        for name, row in table[table["contradicts"]].iterrows()
    ]:
        named = " and ".join(failed)
        return f"{text}The stated stec_std is contradicted by {named}; the bound allows for that."
    if made := ", ".join(table.dropna().index):
        return f"{text}No check that could be made ({made}) contradicts stec_std."
    return f"{text}The record allows no check of stec_std."
