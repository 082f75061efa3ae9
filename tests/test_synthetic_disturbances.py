"""Simulated waves and bubbles are where and when they are said to be."""

import numpy as np
import pymap3d
import pytest

from stecal import InputError
from stecal.mapping import thin_shell
from stecal.synthetic import Bubbles, Chapman, Density, TravellingWave

NOON = np.datetime64("2020-01-01T12:00", "ns")
SECOND = np.timedelta64(1, "s")


def degrees(metres, height=450e3):
    return np.degrees(metres / (6371.2e3 + height))


@pytest.mark.parametrize(("azimuth", "north", "east"), [(0, 1, 0), (90, 0, 1), (180, -1, 0)])
def test_a_crest_travels_along_its_azimuth_even_over_the_date_line(azimuth, north, east):
    wave = TravellingWave(0, 179.9, speed=200, azimuth=azimuth, time=NOON, amplitude=0.4)
    place = degrees(60e3) * north, 179.9 + degrees(60e3) * east
    found = wave.vertical_tec(NOON + SECOND * np.array([0, 300, 900]), *place)
    np.testing.assert_allclose(found, [0, 0.4, -0.4], atol=1e-4)


def test_a_packet_of_rings_reaches_all_sides_at_once_and_fades():
    wave = TravellingWave(90, 0, azimuth=None, speed=1000, period=300, time=NOON, duration=1200)
    times = NOON + SECOND * np.array([[500], [1100], [5000]])
    found = wave.vertical_tec(times, 90 - degrees(500e3), [0, 100, -140])
    np.testing.assert_allclose(found, np.outer([0.3, 0.15, 0], np.ones(3)), atol=1e-4)


def test_a_slanted_ray_sees_a_wave_whole_along_its_fronts_and_weakened_across():
    receiver = np.array(pymap3d.geodetic2ecef(0, 0, 0))
    satellite = np.array(pymap3d.aer2ecef(90, 40, 2e7, 0, 0, 0))
    times = NOON + SECOND * np.arange(0, 1200, 10)
    along, across = (
        TravellingWave(0, 0, speed=100, azimuth=azimuth).slant_tec(times, receiver, satellite).max()
        for azimuth in (0, 90)
    )
    mapping = thin_shell(np.array(40.0))
    assert along == pytest.approx(0.3 * mapping, rel=0.005)
    smearing = 2 * np.pi / 120e3 * 15e3 * np.sqrt(mapping**2 - 1)
    assert across / along == pytest.approx(np.exp(-(smearing**2) / 2), rel=0.01)


def test_bubbles_deplete_their_background_drift_east_and_end():
    quiet = Chapman(40, diurnal=0)
    bubbles = Bubbles(quiet, 0, 179, NOON, depth=1, count=2, spacing=600e3, drift=100)
    east = np.arange(-900e3, 900e3, 5e3)
    longitude = 179 + degrees(east, 350e3)
    now = (quiet + bubbles).vertical_tec(NOON, 0, longitude)
    assert 0 < now.min() < 8
    np.testing.assert_allclose(now[np.abs(np.abs(east) - 300e3) > 90e3], 40, atol=0.01)
    assert now[np.abs(np.abs(east) - 300e3) < 30e3].max() < 26
    later = (quiet + bubbles).vertical_tec(NOON + 1000 * SECOND, 0, longitude)
    np.testing.assert_allclose(later[20:], now[:-20], atol=1e-6)
    assert not bubbles.vertical_tec(NOON + 7200 * SECOND, 0, longitude).any()
    assert not bubbles.vertical_tec(NOON, 15, longitude).any()

    heights = np.arange(100e3, 1000e3, 10e3)[:, None]
    total = quiet.density(NOON, 0, longitude, heights) + bubbles.density(
        NOON, 0, longitude, heights
    )
    assert total.min() >= 0


def test_the_content_of_bubbles_is_the_integral_of_their_density():
    bubbles = Bubbles(Density(lambda time, lat, lon, height: 1e11), 0, 0, NOON)
    heights = np.arange(0, 1000e3, 500.0)
    column = np.trapezoid(bubbles.density(NOON, 1, 0.1, heights), heights) / 1e16
    assert bubbles.vertical_tec(NOON, 1, 0.1) == pytest.approx(column, rel=0.002)


@pytest.mark.parametrize(
    "make",
    [
        lambda: TravellingWave(100, 0),
        lambda: TravellingWave(0, 0, speed=0),
        lambda: TravellingWave(0, 0, height=350),
        lambda: TravellingWave(0, 0, azimuth=np.nan),
        lambda: TravellingWave(0, 0, duration=600),
        lambda: TravellingWave(0, 0, time="noon"),
        lambda: Bubbles(Chapman, 0, 0, NOON),
        lambda: Bubbles(Chapman(), 0, 0, NOON, depth=70),
        lambda: Bubbles(Chapman(), 0, 0, NOON, width=-1),
    ],
)
def test_what_cannot_be_meant_is_refused(make):
    with pytest.raises(InputError):
        make()
