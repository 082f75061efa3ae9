"""From the solution at the samples back to every observation."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from stecal.core.datasets import Array, described, on_grid, warn
from stecal.estimators._observations import bias_dataset
from stecal.estimators.bayes._along_arcs import AlongArcs
from stecal.estimators.bayes._problem import Observations, Station
from stecal.estimators.bayes._vertical import Vertical, VerticalReader
from stecal.estimators.bayes._zenith import between_samples
from stecal.ionosphere.bounds import positive_mean
from stecal.ionosphere.fit import Fitter, Solution, State
from stecal.ionosphere.model import IonosphereModel
from stecal.ionosphere.samples import Samples
from stecal.mapping import thin_shell
from stecal.results import station_name
from stecal.signals import SYSTEM_NAMES
from stecal.vertical_tec import MODEL_MAPPING, vertical_variable

_LEAST_TEC = 0.3  # TECu; a ratio of smaller values means nothing
_RATIO_LIMITS = (0.4, 4.0)  # of the model's mapping over the thin shell's
_SHORT_HOURS = 12.0
_NOTABLE_LEVEL, _LEVEL_SHARE = 3.0, 0.1  # TECu, and a share of the TEC
_NOTABLE_SCATTER = 3.0  # TECu
_NOTABLE_DRIFT = 10.0  # TECu from least to greatest
_NOTABLE_MISFIT = 3.0  # TECu
# A low ray through the crest of the anomaly misfits too, by a small share of its great TEC.
_MISFIT_SHARE, _HIGH = 0.1, 35.0  # of the arc's greatest TEC; degrees that it must rise to
_CALM = 0.5  # TECu of roughness; beyond it the sky can explain what looks like a fault


def answer(
    tracks: xr.Dataset,
    station: Station,
    observed: Observations,
    model: IonosphereModel,
    state: State | None = None,
) -> xr.Dataset:
    """Fit a station, and give what an estimator returns. A known ``state`` spares the survey."""
    fitter = Fitter(station.problem, model)
    reader = VerticalReader(fitter, station.zenith_time)
    fit = fitter.finish(state or fitter.survey()[0], reader)
    covariances, variance = fit.posterior.covariances(fit.pieces)
    vertical = reader.read(fit.posterior.mean, covariances, fit.state.widening)

    where, arc, samples = observed.where, observed.arc, station.problem.samples
    bias = (station.known_bias + fit.biases.mean)[arc]
    stec = tracks["levelled_tec"].values[where] - bias
    fitted_std = fit.state.widening * np.sqrt(variance)[arc]
    # The model knows nothing of these: published errors, doubtful arcs, a misfit, its own form.
    misfit = fit.state.misfit_of_arcs(samples.arc)
    level_std = np.median(np.hypot(fitted_std, station.known_std[arc]))
    form = 0.0 if station.all_published.any() else fitter.form_std(fit.state, level_std)
    unmodelled = np.sqrt(station.known_std**2 + fit.biases.doubt**2 + misfit**2 + form**2)[arc]
    bias_std = np.hypot(fitted_std, unmodelled)
    drift = observed.receiver_drift(station, fit.posterior.shared)
    for message in (*_cautions(station, arc, drift, fit), *_too_short(observed, stec, bias_std)):
        warn(f"{station_name(tracks) or 'The station'}: {message}")

    along = AlongArcs(samples.arc, samples.time, arc, observed.time)
    shell_mapping = thin_shell(tracks["elevation"].values[where])
    mapping = shell_mapping * np.exp(along.cubic(np.log(_mapping_over_shell(samples, vertical))))
    vtec = stec / mapping
    vtec_std = np.hypot(along.linear(vertical.vertical_std), unmodelled / mapping)
    departure = np.where(misfit[arc] > 0, np.nan, vtec - along.cubic(vertical.vertical))
    zenith, zenith_std = _zenith(tracks, station, vertical, on_grid(where, departure), model)
    seen = where.any(axis=1)

    products = {}
    given_mapping = tracks["mapping"].values[where]
    if tracks.attrs.get("mapping_source") != "argument" and np.allclose(
        given_mapping, shell_mapping
    ):
        products[MODEL_MAPPING] = described(on_grid(where, mapping), "1", "slant over vertical TEC")
    else:  # The user's mapping stands, and its departure from the model counts as its error.
        vtec_std = np.hypot(vtec_std, stec / given_mapping - vtec)
    zenith_std = np.hypot(zenith_std, np.median(unmodelled))
    products |= vertical_variable("vtec_std", on_grid(where, vtec_std))
    products |= vertical_variable("zenith_vtec", np.where(seen, zenith, np.nan))
    products |= vertical_variable("zenith_vtec_std", np.where(seen, zenith_std, np.nan))
    products["plasmasphere_stec"] = described(
        on_grid(where, np.clip(along.cubic(fit.above_layer), 0, stec)),
        "TECu",
        "part of the slant TEC that lies above the layer",
    )
    products["receiver_bias_drift"] = described(
        on_grid(where, drift), "TECu", "receiver's code bias less its mean"
    )
    return bias_dataset(tracks, where, bias, bias_std).assign(products)


def _mapping_over_shell(samples: Samples, fitted: Vertical) -> Array:
    """At each sample. It varies slowly, so each ray keeps its own waves and bubbles."""
    slant = np.maximum(fitted.slant, _LEAST_TEC)
    # Beside a storm's wall the vertical is hardly known, and its plain mean may be near zero.
    vertical = np.maximum(positive_mean(fitted.vertical, fitted.vertical_std), _LEAST_TEC)
    return np.asarray(np.clip(slant / vertical / thin_shell(samples.elevation), *_RATIO_LIMITS))


def _zenith(
    tracks: xr.Dataset, station: Station, fitted: Vertical, departure: Array, model: IonosphereModel
) -> tuple[Array, Array]:
    """The zenith's TEC at every epoch, and its standard deviation."""
    time, sampled = tracks["time"].values, station.zenith_time
    along = AlongArcs(np.zeros(sampled.size, int), sampled, np.zeros(time.size, int), time)
    tec = along.cubic(fitted.zenith) + between_samples(tracks, departure, model.prior)
    std = along.linear(fitted.zenith_std)
    return positive_mean(tec, std), std


def _too_short(observed: Observations, stec: Array, std: Array) -> Iterator[str]:
    hours = np.ptp(observed.time) / np.timedelta64(1, "h")
    level_std = np.median(std)
    if hours < _SHORT_HOURS and level_std > max(_NOTABLE_LEVEL, _LEVEL_SHARE * np.median(stec)):
        yield (
            f"{hours:.1f} hours are too few to fix the level of TEC, which is uncertain by "
            f"{level_std:.1f} TECu. A whole day with its dawn would help, as would more systems, "
            "published biases (biases=), or neighbouring stations (calibrate_network)."
        )


def _cautions(station: Station, arc_of_drift: Array, drift: Array, fit: Solution) -> Iterator[str]:
    """What the data say against the receiver. A disturbed sky is no evidence of a fault."""
    samples, scatter = station.problem.samples, fit.posterior.scatter
    for letter, excess in zip(scatter.systems, np.sqrt(scatter.excess), strict=True):
        own = station.problem.arcs.system == letter
        if (swing := np.ptp(drift[own[arc_of_drift]])) > _NOTABLE_DRIFT:
            yield (
                f"The receiver's bias for {SYSTEM_NAMES[letter]} changes by {swing:.0f} TECu, as "
                "code less phase shows. That was taken out of stec; see receiver_bias_drift."
            )
        if excess > _NOTABLE_SCATTER and _is_calm(samples.roughness):
            yield (
                f"The arcs of a {SYSTEM_NAMES[letter]} satellite scatter by {excess:.0f} TECu, as "
                "when the receiver's bias changes during a gap or its codes are faulty. If it "
                "changed at a known time, calibrate before and after that apart."
            )
    if culprits := list(_misshapen_arcs(station, fit)):
        yield (
            f"The TEC of {', '.join(culprits)} does not follow that of the other satellites. It is "
            "kept, with a larger stec_std, and has no weight in their biases. Check those arcs."
        )


def _misshapen_arcs(station: Station, fit: Solution) -> Iterator[str]:
    """The arcs that misfit by more than the sky can explain, by satellite and start."""
    samples = station.problem.samples
    misfit = fit.state.misfit_of_arcs(samples.arc)
    for arc in np.flatnonzero(misfit > _NOTABLE_MISFIT):
        own = samples.arc == arc
        start, end = samples.time[own][[0, -1]]
        others = (samples.time >= start) & (samples.time <= end) & ~own
        large = misfit[arc] > _MISFIT_SHARE * (samples.tec[own].max() - fit.biases.mean[arc])
        if large and samples.elevation[own].max() > _HIGH and _is_calm(samples.roughness[others]):
            sv = station.groups[station.group[arc]].sv
            yield f"{sv} from {np.datetime_as_string(start, 'm')}"


def _is_calm(roughness: Array) -> bool:
    return bool(roughness.size and np.quantile(roughness, 0.9) < _CALM)
