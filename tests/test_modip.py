import datetime

import numpy as np
import ppigrf
import pytest

from stecal import DataWarning, modified_dip


def test_the_papers_two_sites():
    modip = modified_dip([-34.91, -22.12], [-57.93, -51.41], 450e3, "2006-05-12")
    np.testing.assert_allclose(modip, [-36.56, -26.28], atol=0.15)


def test_equals_the_field_computed_at_each_point():
    random = np.random.default_rng(0)
    latitude = np.append(random.uniform(-90, 90, 60), [89.9, -89.9, 0, 0, 86.5])
    longitude = np.append(random.uniform(-180, 180, 60), [10, -170, 180, -180, 162])
    east, north, up = ppigrf.igrf(longitude, latitude, 450, datetime.datetime(2024, 1, 10))
    dip = np.arctan2(-up, np.hypot(east, north))[0]
    expected = np.degrees(np.arctan(dip / np.sqrt(np.cos(np.radians(latitude)))))
    modip = modified_dip(latitude, longitude, 450e3, "2024-01-10")
    np.testing.assert_allclose(modip, expected, atol=0.01)


def test_nan_and_poles():
    modip = modified_dip([np.nan, 90, -90], 0, 450e3, "2020-01-01")
    np.testing.assert_allclose(modip, [np.nan, 90, -90], atol=1e-5)


def test_a_date_past_the_model_warns_and_prints_nothing(capsys):
    with pytest.warns(DataWarning, match="does not cover 2033"):
        late = modified_dip(10, 20, 450e3, "2033-01-01")
    assert late == modified_dip(10, 20, 450e3, "2030-01-01")
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("day", ["1900-01-01", "1987-06-05", "2030-01-01"])
def test_at_its_nodes_it_is_ppigrfs_to_rounding(day):
    latitude, longitude = np.array([-88.5, -31.5, 1.5, 61.5]), np.array([0.0, -57, 177, 30])
    east, north, up = ppigrf.igrf(longitude, latitude, 350, datetime.datetime.fromisoformat(day))
    dip = np.arctan2(-up, np.hypot(east, north))[0]
    expected = np.degrees(np.arctan(dip / np.sqrt(np.cos(np.radians(latitude)))))
    np.testing.assert_allclose(modified_dip(latitude, longitude, 350e3, day), expected, atol=1e-5)
