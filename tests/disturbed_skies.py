"""Stations under a quiet sky, and waves typed onto their pierce points."""

from functools import cache

import numpy as np
import pymap3d
import xarray as xr

import stecal
from stecal.mapping import thin_shell
from stecal.synthetic import Chapman, Errors, simulate

START = np.datetime64("2020-03-20T10:00", "ns")
SHELL_RADIUS = 6821e3

# Kilometres east and north.
SQUARE = ((0, 0), (40, 0), (0, 40), (40, 40))
TRIANGLE = ((0, 0), (40, 0), (20, 35))
LINE = ((0, 0), (30, 20), (60, 40), (90, 60))


@cache
def _tracks(latitude, longitude, east, north, interval, hours, start):
    site = pymap3d.enu2geodetic(1e3 * east, 1e3 * north, 0, latitude, longitude, 0)[:2]
    station = simulate(
        *map(float, site),
        start,
        duration=3600 * hours,
        interval=interval,
        truth=Chapman(20),
        truth_step=300,
        errors=Errors(slips=0),
        name=f"{east:02}{north:02}",
        seed=abs(1000 * east + north),
    )
    return stecal.prepare(station.observations, station.orbits, position=station.truth.position)


def network(layout=SQUARE, origin=(45.0, 10.0), interval=30.0, hours=4, start=START):
    """The tracks of stations at some offsets from an origin."""
    return [_tracks(*origin, *offset, interval, hours, start) for offset in layout]


def with_wave(tracks, speed, azimuth, period=1200.0, amplitude=0.3, origin=(45.0, 10.0)):
    """Tracks with a plane wave on the shell, whose azimuth holds at the origin."""
    sphere = pymap3d.Ellipsoid(SHELL_RADIUS, SHELL_RADIUS)
    east, north, _ = pymap3d.geodetic2enu(
        tracks.ipp_lat.values, tracks.ipp_lon.values, 0, *origin, 0, ell=sphere
    )
    along = east * np.sin(np.radians(azimuth)) + north * np.cos(np.radians(azimuth))
    seconds = ((tracks.time.values - START) / np.timedelta64(1, "s"))[:, None]
    vertical = amplitude * np.cos(2 * np.pi * (seconds - along / speed) / period)
    slant = vertical * thin_shell(tracks.elevation.values)
    return tracks.assign(levelled_tec=tracks.levelled_tec + slant)


def as_result(tracks):
    """Tracks in the form of a result, with a bias of 7 TECu."""
    bias = xr.full_like(tracks.levelled_tec, 7.0).where(tracks.levelled_tec.notnull())
    result = tracks.assign(stec=tracks.levelled_tec - bias, bias=bias, stec_std=bias / 7)
    result = stecal.add_rates(stecal.add_vertical_tec(result))
    return result.drop_vars(["levelled_tec", "phase_tec", "code_tec", "wide_lane", "lock_lost"])


def one_arc(tec, interval=30.0, elevation=90.0, arc=0, start=START):
    """A result of one satellite with the given slant TEC."""
    tec = np.asarray(tec, float)
    time = start + np.rint(np.arange(tec.size) * interval * 1e3).astype("m8[ms]")
    columns = {"stec": tec, "arc": arc, "elevation": elevation}
    variables = {
        name: (("time", "sv"), np.broadcast_to(values, tec.shape)[:, None].copy())
        for name, values in columns.items()
    }
    return xr.Dataset(variables, {"time": time, "sv": ["G05"]}, {"station": "TEST"})


def turn(first, second):
    """The angle between two azimuths."""
    return abs((first - second + 180) % 360 - 180)
