"""The last days through the ordinary stages and the one fit, and what is kept of the answer."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from stecal.biases import code_biases
from stecal.core.datasets import GRID, Array, collected_warnings, sampling_interval
from stecal.live._rows import SATELLITES
from stecal.mapping import thin_shell
from stecal.network import fit_ionosphere
from stecal.observables import bias_groups, receiver_numbers
from stecal.preparation import prepare
from stecal.timescales import GPS_EPOCH, gps_seconds

# The rays along which the fitted ionosphere is tabulated.
_ELEVATIONS = np.array([0.0, 10, 15, 22, 32, 50, 70, 90])
_AZIMUTHS = np.linspace(0, 360, 13)
_TIMES = 4

_COLD_VTEC, _COLD_STD = 30.0, 40.0  # TECu; what is known of any place and time
_COLD_BIAS_STD = 300.0  # TECu
_SATELLITE_SPREAD = 25.0  # TECu between the biases of a system's satellites
_COLD_NOISE = 4.0  # TECu of the code TEC at the zenith
_MULTIPATH_TIMES = (60.0, 300.0)  # s; the least and the most that is believed
# A satellite rises where no ray has been for a while, and the model's errors there have long tails.
_MODEL_DOUBT = 2.0  # times its std
_RECENT = np.timedelta64(3600, "s")
_LAST_RAYS = 3000  # an hour or two
_LEAST_NOISE, _WILD_CODE = 0.5, 20.0  # TECu of the code TEC at the zenith
_TILT_DAMPING = 0.01
_LEAST_OWN_STD = 0.3  # TECu
_LEAST_BIAS_STD = 0.7  # TECu between the arcs of one satellite

_OF_CODES = ("bias", "bias_variance", "noise", "multipath_time")
GUESS = np.dtype(
    [(name, "f8") for name in ("stec", "variance", "mapping", "offset", "offset_variance")]
    + [(name, "f8") for name in _OF_CODES]
)
"""What a fit says of a row: the model's TEC, ``stec - phase``, and the code's bias and noise.
The noise is that at the zenith, and ``multipath_time`` of codes are worth one independent one."""

_BIAS = np.dtype([("key", "<U10"), *((name, "<f8") for name in _OF_CODES)])
_ANCHOR = np.dtype([("offset", "<f8"), ("variance", "<f8"), ("doubt", "<f8")])
_DCB = np.dtype([("satellite_dcb", "<f8"), ("receiver_dcb", "<f8"), ("dcb_codes", "<U7")])


class Forecast(NamedTuple):
    """All that the coming epochs need of a fit. No variance here holds ``common_std``."""

    time: Array
    """The times of ``sky``, in GPS seconds."""
    sky: Array
    """Slant TEC and its variance, over the thin shell's mapping and its square; by time,
    elevation and azimuth."""
    common_std: Array
    """The uncertainty that all rays share, and that no further code lessens."""
    receiver: Array
    biases: Array
    """Of that receiver, sorted by keys such as ``"G05C1C C2W"``. A key without a satellite's
    number stands for the satellites that have none of their own."""
    anchors: Array
    """For each satellite, ``stec - phase`` at its last row in the fit."""
    tilt: Array
    """The model's mapping over the shell's, as coefficients of :func:`_tilt_terms`."""
    dcbs: Array
    """For each satellite, the code biases under that receiver."""


def guess(forecast: Forecast | None, rows: Array) -> Array:
    """A :data:`GUESS` for each row. Without a fit, it is as vague as a cold start must be."""
    from scipy.interpolate import interpn

    shell, known = thin_shell(rows["elevation"]), np.zeros(rows.size, GUESS)
    known["stec"], known["variance"] = _COLD_VTEC * shell, (_COLD_STD * shell) ** 2
    known["bias_variance"], known["noise"] = _COLD_BIAS_STD**2, _COLD_NOISE
    known["multipath_time"] = _MULTIPATH_TIMES[1]
    known["mapping"], known["offset_variance"] = rows["mapping"], np.inf
    if forecast is None:
        return known

    rays = np.column_stack([gps_seconds(rows["time"]), rows["elevation"], rows["azimuth"]])
    axes = forecast.time, _ELEVATIONS, _AZIMUTHS
    vertical, variance = interpn(axes, forecast.sky, rays, bounds_error=False).T
    fresh = np.isfinite(vertical + variance)
    known["stec"][fresh] = (vertical * shell)[fresh]
    known["variance"][fresh] = (variance * (_MODEL_DOUBT * shell) ** 2)[fresh]
    known["mapping"][fresh] *= np.exp(_tilt_terms(*rays[fresh, 1:].T) @ forecast.tilt)

    sv, codes = SATELLITES[rows["satellite"]], rows["codes"].astype(str)
    for names in (sv.astype("U1"), sv):
        keys = np.char.add(names, codes)
        place = np.searchsorted(forecast.biases["key"], keys)
        found = np.isin(keys, forecast.biases["key"]) & (rows["receiver"] == forecast.receiver)
        for name in _OF_CODES:
            known[name][found] = forecast.biases[name][place[found]]

    anchor = forecast.anchors[rows["satellite"]]
    known["offset"] = anchor["offset"]
    known["offset_variance"] = anchor["variance"] + rows["doubt"] - anchor["doubt"]
    return known


class Outcome(NamedTuple):
    """A forecast, or None if the data allow no fit, and what the stages warned of."""

    forecast: Forecast | None
    warnings: list[str]
    channels: dict[str, float]
    """The GLONASS channels that the observations bear out."""


def refit(
    history: Array,
    orbits: xr.Dataset,
    span: Array,
    attrs: Mapping[str, Any],
    options: Mapping[str, Any],
) -> Outcome:
    """Calibrate some samples, and forecast a span of GPS seconds. ``options`` go to ``prepare``.

    Each number in the samples must be that of one satellite.
    """
    if not history.size:
        return Outcome(None, [], {})
    with collected_warnings() as warnings:
        try:
            tracks = prepare(_observations(history).assign_attrs(attrs), orbits, **options)
            result, rays = _fit(tracks)
            recent = result["time"].values > result["time"].values[-1] - _RECENT
            common = _common_std(result["stec_std"].values)
            forecast = Forecast(
                *_sky(rays, span, common),
                common_std=np.array(common),
                receiver=np.array(history["receiver"][-1]),
                biases=_biases(tracks, result, common),
                anchors=_anchors(history, result, common),
                tilt=_tilt(tracks.isel(time=recent), result.isel(time=recent)),
                dcbs=_dcbs(result),
            )
        except Exception as error:  # Whatever one span of data does, the next may be fitted.
            cause = f"{type(error).__name__}: {error}"
            return Outcome(None, [f"It failed, so the biases stay as they were. {cause}"], {})
    return Outcome(forecast, warnings, result["channel"].to_series().dropna().to_dict())


def _common_std(std: Array) -> float:
    """That of the best known rays, among the last that have any."""
    return float(np.quantile(std[np.isfinite(std)][-_LAST_RAYS:], 0.1))


def _fit(tracks: xr.Dataset) -> tuple[xr.Dataset, Callable[..., xr.Dataset]]:
    """The result of the default method, and its TEC by time, elevation and azimuth."""
    ionosphere = fit_ionosphere(tracks)
    return ionosphere.results, partial(ionosphere.rays, tracks.attrs["position"], progress=False)


def _observations(history: Array) -> xr.Dataset:
    """Samples as :func:`~stecal.read_observations` would give them."""
    history = history[np.argsort(history["satellite"], kind="stable")]
    time, first, row = np.unique(history["time"], return_index=True, return_inverse=True)
    satellites, column = np.unique(history["satellite"], return_inverse=True)
    lost = np.diff(history["locks_lost"], prepend=0) > 0
    shape = time.size, satellites.size
    grids: dict[str, Array] = {}
    for pair in np.unique(history["pair"]):
        own = history["pair"] == pair
        cells = row[own], column[own]
        for place, name in enumerate(pair.decode().split()):
            grids.setdefault(name, np.full(shape, np.nan))[cells] = history["values"][own, place]
            if name[0] == "L":
                flags = lost[own] + 2 * history["half_cycle"][own, place - 2]
                grids.setdefault(f"{name}lli", np.zeros(shape, np.uint8))[cells] = flags
    coords = {"time": time, "sv": SATELLITES[satellites]}
    receivers, numbers = np.unique(history["receiver"][first], return_inverse=True)
    coords["receiver_number"] = xr.Variable("time", numbers)
    # The reader tells receivers apart by their description.
    attrs = {"receiver_serial": "; ".join(f"live{number}" for number in receivers)}
    return xr.Dataset({name: (GRID, grid) for name, grid in grids.items()}, coords, attrs)


def _own_variance(std: Array, common: float) -> Array:
    return np.asarray(np.maximum(std**2 - common**2, _LEAST_OWN_STD**2))


def _sky(rays: Callable[..., xr.Dataset], span: Array, common: float) -> tuple[Array, Array]:
    seconds = np.linspace(span[0], span[1], _TIMES).round()
    time = GPS_EPOCH + seconds.astype("m8[s]")
    model = rays(time[:, None, None], _ELEVATIONS[:, None], _AZIMUTHS)
    shell = thin_shell(_ELEVATIONS)[:, None]
    variance = _own_variance(model["stec_std"].values, common)
    return seconds, np.stack([model["stec"].values / shell, variance / shell**2], axis=-1)


def _biases(tracks: xr.Dataset, result: xr.Dataset, common: float) -> Array:
    """Each satellite's code less its calibrated TEC, with the receiver's drift as it now stands."""
    index, groups = bias_groups(tracks)
    multipath = (tracks["code_tec"] - tracks["levelled_tec"]).values
    receivers = receiver_numbers(tracks)
    kept = np.isfinite(result["stec"].values + multipath) & (receivers == receivers[-1])[:, None]
    own_keys = np.array([group.sv + " ".join(group.codes) for group in groups])
    families = [group.sv[0] + " ".join(group.codes) for group in groups]
    family_keys, family_of = np.unique(families, return_inverse=True)
    group, family = index[kept], family_of[index[kept]]
    sine = np.sin(np.radians(tracks["elevation"].values[kept]))
    multipath = np.clip(multipath[kept] * sine, -_WILD_CODE, _WILD_CODE)

    def mean(values: Array, label: Array, weight: Array | float = 1.0) -> Array:
        size = len(groups) if label is group else family_keys.size
        total, weights = (np.bincount(label, x * weight * sine**2, size) for x in (values, 1))
        return np.asarray(total / np.where(weights > 0, weights, np.nan))

    of_arc, time = result["bias"].values[kept], tracks["time"].values[np.nonzero(kept)[0]]
    bias = mean(of_arc, group)
    departure = of_arc - bias[group]
    recent = time > tracks["time"].values[-1] - _RECENT
    drift = np.nan_to_num(mean(departure + multipath / sine, family, recent))
    scatter = mean(departure**2, family) + _LEAST_BIAS_STD**2
    variance = mean(_own_variance(result["stec_std"].values[kept], common), group)

    # The codes matter most while a satellite is low, so that is where their noise is measured.
    noise = mean(multipath**2, family, sine**-4) + _LEAST_NOISE**2
    stretch = (gps_seconds(time) // _MULTIPATH_TIMES[1]).astype(int) * len(groups) + group
    _, stretch, count = np.unique(stretch, return_inverse=True, return_counts=True)
    correlated = mean((np.bincount(stretch, multipath) ** 2 / count)[stretch], family, sine**-4)
    multipath_time = sampling_interval(tracks["time"].values) * correlated / noise

    table = np.zeros(len(groups) + family_keys.size, _BIAS)
    table["key"] = np.append(own_keys, family_keys)
    table["bias"] = np.append(bias + drift[family_of], mean(of_arc, family))
    spread = np.full(family_keys.size, _SATELLITE_SPREAD**2)
    table["bias_variance"] = np.append(variance + scatter[family_of], spread)
    of_family = np.append(family_of, np.arange(family_keys.size))
    table["noise"] = np.sqrt(noise)[of_family]
    table["multipath_time"] = np.clip(multipath_time, *_MULTIPATH_TIMES)[of_family]
    return np.sort(table[np.isfinite(table["bias"] + table["bias_variance"])], order="key")


def _anchors(history: Array, result: xr.Dataset, common: float) -> Array:
    row = result.indexes["time"].get_indexer(history["time"])
    column = result.indexes["sv"].get_indexer(SATELLITES)[history["satellite"]]
    stec, std = (result[name].values[row, column] for name in ("stec", "stec_std"))
    fitted = np.flatnonzero((row >= 0) & (column >= 0) & np.isfinite(stec + std))[::-1]
    satellites, place = np.unique(history["satellite"][fitted], return_index=True)
    last = fitted[place]
    anchors = np.zeros(SATELLITES.size, _ANCHOR)
    anchors["variance"] = np.inf
    anchors["offset"][satellites] = stec[last] - history["phase"][last]
    anchors["variance"][satellites] = _own_variance(std[last], common)
    anchors["doubt"][satellites] = history["doubt"][last]
    return anchors


def _tilt_terms(elevation: Array, azimuth: Array) -> Array:
    """What a layer's height, and its gradients to the north and east, do to the mapping."""
    slantness, bearing = 1 - 1 / thin_shell(elevation), np.radians(azimuth)
    return slantness[:, None] * np.column_stack([bearing**0, np.cos(bearing), np.sin(bearing)])


def _tilt(tracks: xr.Dataset, result: xr.Dataset) -> Array:
    excess = np.log(result["mapping"].values / tracks["mapping"].values)
    kept = np.isfinite(excess)
    terms = _tilt_terms(result["elevation"].values[kept], result["azimuth"].values[kept])
    damping = _TILT_DAMPING * len(terms) * np.eye(3)
    return np.linalg.solve(terms.T @ terms + damping, terms.T @ excess[kept])


def no_dcbs() -> Array:
    """``Forecast.dcbs`` where no satellite has any."""
    return np.array([(np.nan, np.nan, "")] * SATELLITES.size, _DCB)


def _dcbs(result: xr.Dataset) -> Array:
    receivers = receiver_numbers(result)
    found, dcbs = code_biases(result.isel(time=receivers == receivers[-1])), no_dcbs()
    for name in _DCB.names or ():
        dcbs[name][np.searchsorted(SATELLITES, found["sv"].values)] = found[name].values
    return dcbs
