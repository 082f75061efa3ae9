"""A few simulated stations that differ in days, sampling and satellites."""

from functools import cache

import stecal
from stecal.synthetic import Chapman, simulate


@cache
def result(name="AAAA", latitude=45.0, longitude=10.0, start="2020-03-20T10", **options):
    """Four hours of a station, calibrated by the quickest method."""
    settings = {"duration": 4 * 3600, "interval": 120.0, "systems": "G", "truth_step": 240}
    simulated = simulate(
        latitude, longitude, start, truth=Chapman(15, diurnal=0.8), seed=1, **settings | options
    )
    tracks = stecal.prepare(simulated.observations, simulated.orbits)
    return stecal.estimate(tracks, "satellite", roti_window=900).assign_attrs(station=name)


def results():
    """One station by day, and one through midnight with another sampling and two systems."""
    return [result(), result("BBBB", 47.0, 14.0, "2020-03-20T22", interval=60.0, systems="GE")]
