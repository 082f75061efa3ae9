"""Simulated networks for the tests of the joint solution and of its maps."""

from functools import cache

import numpy as np
from stations import ionosphere

import stecal
from stecal.synthetic import simulate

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


def errors(result, stations):
    """Calibrated less true slant TEC of each station, over its own epochs and satellites."""
    return [result.stec.sel(station=s.truth.station) - s.truth.stec for s in stations]


def rms(*arrays):
    return np.sqrt(np.nanmean(np.concatenate([np.ravel(array) for array in arrays]) ** 2))
