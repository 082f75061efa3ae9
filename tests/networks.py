"""Simulated networks for the tests of the joint solution and of its maps."""

from functools import cache

import numpy as np
from stations import ionosphere

import stecal
from stecal.signals import SPEED_OF_LIGHT, frequency, metres_per_tecu
from stecal.synthetic import Chapman, Plasmasphere, simulate

OFFSETS = ((0, 0), (6, 5), (-6, 6), (5, -6), (-7, -5), (0.1, 0.15))  # the last is 20 km away


@cache
def member(number, centre=(-10.0, -70.0), hours=8, interval=300.0, systems="G", satellite_seed=0):
    site = np.add(centre, OFFSETS[number])
    return simulate(
        *site,
        "2020-03-20T12:00",
        duration=hours * 3600,
        interval=interval,
        systems=systems,
        truth=ionosphere(),
        truth_step=300,
        name=f"NET{number}",
        seed=number,
        satellite_seed=satellite_seed,
    )


def members(count=5, **options):
    return [member(number, **options) for number in range(count)]


def solve(stations, observations=None, **options):
    observations = observations or [station.observations for station in stations]
    orbits = max((station.orbits for station in stations), key=lambda orbits: orbits.nbytes)
    return stecal.calibrate_network(observations, orbits, **options)


@cache
def network():
    return solve(members())


@cache
def draws():
    """Networks of four stations, at random places under random ionospheres.

    Nearly all of a network's error is one number, its level. So one network can show neither how
    accurate the solution is nor whether its error bars are right. Each draw is a tuple of the
    ionosphere, the stations and their joint solution.
    """
    return [_draw(seed) for seed in range(6)]


def _draw(seed):
    uniform = np.random.default_rng(seed).uniform
    centre = uniform(-50, 50), uniform(-180, 180)
    peak_height, above, content = uniform(280e3, 420e3), uniform(2, 7), uniform(15, 45)
    truth = Chapman(content, peak_height, diurnal=0.8) + Plasmasphere(above)
    options = {"duration": 12 * 3600, "interval": 300, "truth": truth, "truth_step": 300}
    stations = [
        simulate(
            *np.add(centre, OFFSETS[number]),
            "2020-03-20",
            name=f"NET{number}",
            seed=10 * seed + number,
            satellite_seed=seed,
            **options,
        )
        for number in range(4)
    ]
    return truth, stations, solve(stations)


def with_more_tec(station, tec):
    """The observations of a GPS station whose codes and phases all show some more TEC."""
    observations = station.observations.copy()
    for signal in ("1C", "2W"):
        carrier = frequency("G", int(signal[0]))
        delay = metres_per_tecu(np.inf, carrier) * tec
        observations[f"C{signal}"] = observations[f"C{signal}"] + delay
        observations[f"L{signal}"] = observations[f"L{signal}"] - delay * carrier / SPEED_OF_LIGHT
    return observations


def errors(result, stations):
    """Calibrated less true slant TEC of each station, over its own epochs and satellites."""
    return [result.stec.sel(station=s.truth.station) - s.truth.stec for s in stations]


def rms(*arrays):
    return np.sqrt(np.nanmean(np.concatenate([np.ravel(array) for array in arrays]) ** 2))


def coverage(scaled_errors):
    """The share of some errors, each over its standard deviation, that lie within 1.96."""
    values = np.concatenate([np.ravel(array) for array in scaled_errors])
    return np.mean(np.abs(values[np.isfinite(values)]) < 1.96)
