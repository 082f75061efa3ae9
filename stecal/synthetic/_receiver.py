"""A simulated receiver: codes and phases, with all that spoils them."""

from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from stecal.core.checks import in_seconds, refuse_text_fields
from stecal.core.datasets import Array, described, sampling_interval
from stecal.errors import InputError
from stecal.signals import SPEED_OF_LIGHT, frequency, metres_per_tecu
from stecal.synthetic._constellations import SIGNALS
from stecal.synthetic._quadrature import hour_of_day
from stecal.synthetic._sky import Sky

_PHASE_MULTIPATH = 0.01  # of the code's
_LARGEST_SLIP = 10  # cycles
_LARGEST_AMBIGUITY = 100_000  # cycles
_RINEX_DECIMALS = 3

# The units and the long name of each error that the truth records over (time, sv).
_RECORDED_ERRORS = {
    "receiver_bias": ("TECu", "constant bias of the receiver"),
    "drift": ("TECu", "departure of the receiver's code bias from its constant"),
    "code_error": ("TECu", "noise and multipath in the code TEC"),
    "phase_error": ("TECu", "noise and multipath in the phase TEC"),
    "slip": ("1", "a cycle slip came before this observation"),
}


@dataclass(frozen=True, kw_only=True)
class Errors:
    """What spoils a simulated station's observations. Zero turns an error off.

    Noise and multipath are standard deviations on each signal at the zenith. They grow as
    :math:`1 / \\sqrt{\\sin E}`. The defaults level an arc to about half a TECu.

    Parameters
    ----------
    code_noise, phase_noise
        White noise. [m]
    multipath
        Multipath of the code, a first-order Gauss-Markov process. The phase has a hundredth as
        much. [m]
    multipath_time
        Correlation time of the multipath. [s]
    satellite_bias, receiver_bias
        Standard deviation of the constant code biases: one a satellite, and one a receiver and
        system. [TECu]
    drift
        Amplitude of a daily sine, of random phase, in the receiver's code bias. [TECu]
    slips
        Cycle slips for each satellite and day in view, each of up to ten cycles on either
        carrier.
    flagged
        Share of the slips for which the receiver reports a loss of lock.
    """

    code_noise: float = 0.15
    phase_noise: float = 0.001
    multipath: float = 0.12
    multipath_time: float = 300.0
    satellite_bias: float = 12.0
    receiver_bias: float = 20.0
    drift: float = 0.3
    slips: float = 1.0
    flagged: float = 0.5

    def __post_init__(self) -> None:
        refuse_text_fields(self)
        seconds = in_seconds(self.multipath_time, "multipath_time", allow_zero=True)
        object.__setattr__(self, "multipath_time", seconds)
        for name, value in asdict(self).items():
            if not 0 <= value < np.inf:
                raise InputError(f"{name} is {value}. Give a finite number, zero or more.")
        if self.flagged > 1:
            raise InputError(f"flagged is {self.flagged}. Give a share from 0 to 1.")


def record(
    sky: Sky, channels: Array, errors: Errors, seed: int, receiver: int, satellite_seed: int
) -> tuple[xr.Dataset, xr.Dataset]:
    """The observations of one receiver, counted from 0, and the truth behind them."""
    satellite_bias = errors.satellite_bias * np.array(
        [_generator(satellite_seed, None, sv).normal() for sv in sky.sv]
    )
    grids: dict[str, Array] = {}
    for column in range(sky.sv.size):
        rows = np.flatnonzero(np.isfinite(sky.stec[:, column]))
        satellite = _Satellite(rows, column, channels[column], satellite_bias[column])
        for name, values in _track_satellite(sky, satellite, errors, seed, receiver).items():
            if name not in grids:
                blank = np.nan if values.dtype.kind == "f" else 0
                grids[name] = np.full(sky.stec.shape, blank, values.dtype)
            grids[name][rows, column] = values

    coordinates = {
        "time": ("time", sky.time, {"long_name": "GPS time"}),
        "sv": ("sv", sky.sv, {"long_name": "satellite"}),
    }
    truth = {
        "stec": described(sky.stec, "TECu", "true slant TEC"),
        "zenith_vtec": described(sky.zenith_vtec, "TECu", "true vertical TEC", ("time",)),
        "elevation": described(sky.elevation, "degree", "elevation of the satellite"),
        "satellite_bias": described(satellite_bias, "TECu", "bias of the satellite", ("sv",)),
    }
    for name, (units, long_name) in _RECORDED_ERRORS.items():
        truth[name] = described(grids.pop(name), units, long_name)
    observations = xr.Dataset(
        {name: _observable(name, grids[name]) for name in sorted(grids)},
        {**coordinates, "channel": described(channels, "1", "GLONASS frequency channel", ("sv",))},
    )
    return observations, xr.Dataset(truth, coordinates)


class _Satellite(NamedTuple):
    """A satellite's cells of ``(time, sv)`` while it is in view, and its hardware."""

    rows: Array
    column: int
    channel: float
    bias: float


def _generator(seed: int, receiver: int | None, name: str) -> np.random.Generator:
    """Random numbers for a satellite, such as ``"G05"``, or a system, such as ``"G"``.

    Each has its own at each receiver, so that no draw depends on what else is simulated. Those of
    no receiver are for what all receivers share.
    """
    owner = 0 if receiver is None else 1 + receiver
    return np.random.default_rng([seed, owner, ord(name[0]), int(name[1:] or 0)])


def _track_satellite(
    sky: Sky, satellite: _Satellite, errors: Errors, seed: int, receiver: int
) -> dict[str, Array]:
    """Every observable and every error of one satellite, at the epochs when it is in view."""
    sv, cells = sky.sv[satellite.column], (satellite.rows, satellite.column)
    system, interval = sv[0], sampling_interval(sky.time)
    receiver_bias, drift = _receiver_bias(
        _generator(seed, receiver, system), errors, sky.time[satellite.rows]
    )
    random = _generator(seed, receiver, sv)
    code_noise, phase_noise = _noise(random, errors, sky.elevation[cells], interval)
    ambiguities, slips, lock_lost = _ambiguities(random, errors, satellite.rows, interval)

    # From here on, arrays have a row for each of the two signals.
    signals = SIGNALS[system]
    carriers = [frequency(system, int(signal[0]), satellite.channel) for signal in signals]
    # A signal of infinite frequency is not delayed, so the difference from it is the whole delay.
    delay_per_tecu = np.array([[metres_per_tecu(np.inf, carrier)] for carrier in carriers])
    wavelength = SPEED_OF_LIGHT / np.array(carriers)[:, None]
    stec, distance = sky.stec[cells], sky.ranges[receiver][cells]
    # Biases scale like the ionosphere, which leaves the ionosphere-free code free of them too.
    biased_stec = stec + satellite.bias + receiver_bias + drift
    codes = distance + delay_per_tecu * biased_stec + code_noise
    phases = (distance - delay_per_tecu * stec + phase_noise) / wavelength + ambiguities
    codes, phases = codes.round(_RINEX_DECIMALS), phases.round(_RINEX_DECIMALS)

    # The errors are taken from the rounded values, so that they include the rounding.
    phase_ranges, kappa = (phases - ambiguities) * wavelength, metres_per_tecu(*carriers)
    series = {
        "receiver_bias": np.full(stec.shape, receiver_bias),
        "drift": drift,
        "code_error": (codes[1] - codes[0]) / kappa - biased_stec,
        "phase_error": (phase_ranges[0] - phase_ranges[1]) / kappa - stec,
        "slip": slips,
    }
    for signal, code, phase in zip(signals, codes, phases, strict=True):
        series[f"C{signal}"] = code
        series[f"L{signal}"] = phase
        series[f"L{signal}lli"] = lock_lost.astype(np.uint8)
    return series


def _receiver_bias(random: np.random.Generator, errors: Errors, time: Array) -> tuple[float, Array]:
    """A receiver's constant code bias for one system, and its daily drift, in TECu."""
    constant = errors.receiver_bias * random.normal()
    daily_phase = hour_of_day(time) / 24 + random.random()
    return constant, errors.drift * np.sin(2 * np.pi * daily_phase)


def _noise(
    random: np.random.Generator, errors: Errors, elevation: Array, interval: float
) -> tuple[Array, Array]:
    """Errors of the two codes and of the two phases of one satellite, in metres."""
    (code_white, phase_white), innovations = random.normal(size=(2, 2, 2, elevation.size))
    correlation = np.exp(-interval / errors.multipath_time) if errors.multipath_time else 0.0
    code_multipath, phase_multipath = errors.multipath * _gauss_markov(innovations, correlation)
    elevation_factor = 1 / np.sqrt(np.sin(np.radians(np.maximum(elevation, 1))))
    return (
        elevation_factor * (errors.code_noise * code_white + code_multipath),
        elevation_factor * (errors.phase_noise * phase_white + _PHASE_MULTIPATH * phase_multipath),
    )


def _gauss_markov(innovations: Array, correlation: float) -> Array:
    """A stationary first-order process of unit variance along the last axis.

    The recursion x[k] = correlation * x[k - 1] + noise[k] is unrolled without a loop over epochs:
    each pass doubles the number of past terms that every value holds.
    """
    series = innovations.copy()
    series[..., 1:] *= np.sqrt(1 - correlation**2)
    lag = 1
    while lag < series.shape[-1] and correlation > 1e-12:
        series[..., lag:] += correlation * series[..., :-lag]
        lag, correlation = 2 * lag, correlation**2
    return series


def _ambiguities(
    random: np.random.Generator, errors: Errors, rows: Array, interval: float
) -> tuple[Array, Array, Array]:
    """Whole cycles on the two carriers, new at each pass; where they slip; which are flagged."""
    rises = np.diff(rows, prepend=-2) > 1
    slip_draw, flag_draw = random.random((2, rows.size))
    slips = ~rises & (slip_draw < errors.slips * interval / 86400)
    jumps = np.zeros((2, rows.size))
    jumps[:, rises] = random.integers(-_LARGEST_AMBIGUITY, _LARGEST_AMBIGUITY, (2, rises.sum()))
    slip_sizes = random.integers(-_LARGEST_SLIP, _LARGEST_SLIP + 1, (2, slips.sum()))
    slip_sizes[0, ~slip_sizes.any(axis=0)] = 1  # No cycle on either carrier would be no slip.
    jumps[:, slips] = slip_sizes
    return jumps.cumsum(axis=1), slips, slips & (flag_draw < errors.flagged)


def _observable(name: str, values: Array) -> xr.Variable:
    if name.endswith("lli"):
        return described(values, "1", f"loss-of-lock indicator of {name[:3]}")
    units, kind = ("m", "pseudorange") if name[0] == "C" else ("cycle", "carrier phase")
    return described(values, units, f"{kind} {name}")
