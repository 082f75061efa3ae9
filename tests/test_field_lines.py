import datetime

import numpy as np
import ppigrf
import pymap3d
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

from stecal.field_lines import quasi_dipole_latitude


def traced_through_the_full_field(latitude, longitude, height, year):
    """By an adaptive integrator, in ppigrf's own field."""

    def direction(_, point):
        north, east, up = pymap3d.ecef2geodetic(*point)
        field = ppigrf.igrf(east, north, up / 1e3, datetime.datetime(year, 1, 1))
        vector = np.ravel(pymap3d.enu2uvw(*np.ravel(field), north, east))
        return vector / np.linalg.norm(vector)

    start = np.array(pymap3d.geodetic2ecef(latitude, longitude, height))
    hemisphere = -np.sign(direction(0, start) @ start)

    def at_apex(_, point):
        return direction(0, point) @ point

    at_apex.terminal = True
    line = solve_ivp(
        direction, (0, -hemisphere * 1e8), start, events=at_apex, rtol=1e-4, first_step=5e5
    )
    ratio = np.linalg.norm(start) / np.linalg.norm(line.y[:, -1])
    return hemisphere * np.degrees(np.arccos(np.sqrt(ratio)))


@pytest.mark.parametrize("point", [(-30, -50, 400e3, 2020), (35, 140, 3000e3, 1995)])
def test_it_matches_an_integration_of_the_full_field(point):
    ours = quasi_dipole_latitude(*point[:3], f"{point[3]}-01-01")
    assert ours == pytest.approx(traced_through_the_full_field(*point), abs=0.5)


def test_it_matches_apexpy_everywhere(shared):
    with xr.open_dataset(shared / "truth" / "quasi_dipole.nc") as file:
        known = file.quasi_dipole.load()
    height, latitude, longitude = xr.broadcast(known.height, known.latitude, known.longitude)
    error = quasi_dipole_latitude(latitude, longitude, height, "2020-01-01") - known
    assert abs(error.where(abs(known) < 70)).max() < 0.7
    assert error.std() < 0.2


def test_a_pole_has_one_value_and_the_date_line_is_no_edge():
    pole = quasi_dipole_latitude(90, np.arange(0, 360, 20), 400e3, "2020-01-01")
    assert np.ptp(pole) < 0.01
    west, east = quasi_dipole_latitude(10, [-180, 180], 400e3, "2020-01-01")
    assert west == pytest.approx(east)
