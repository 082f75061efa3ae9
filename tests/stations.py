"""Simulated stations for the tests of the calibration."""

from functools import cache

import numpy as np

import stecal
from stecal.synthetic import Chapman, Plasmasphere, simulate


def ionosphere(plasmasphere=4.0):
    return Chapman(15, diurnal=0.8) + Plasmasphere(plasmasphere)


@cache
def station(latitude=-10.0, hours=24.0, systems="G", interval=120.0, plasmasphere=4.0):
    truth = ionosphere(plasmasphere)
    options = {"interval": interval, "systems": systems, "truth": truth, "truth_step": 240}
    return simulate(latitude, -70.0, "2020-03-20", duration=hours * 3600, seed=1, **options)


@cache
def tracks(*args, **kwargs):
    simulated = station(*args, **kwargs)
    return stecal.prepare(simulated.observations, simulated.orbits)


def error(result, simulated):
    """Calibrated less true slant TEC, where there is a value."""
    difference = (result.stec - simulated.truth.stec).values
    return difference[np.isfinite(difference)]


def replaced(prepared, levelled):
    return prepared.assign(levelled_tec=prepared.levelled_tec.copy(data=np.asarray(levelled)))
