"""Very many rays are interpolated. They must stay what each would be if it were summed in full."""

from functools import cache

import numpy as np
import pymap3d
import pytest
import xarray as xr

import stecal
from stecal.ionosphere import crowded_sky, lines_of_sight
from stecal.synthetic import Chapman, Plasmasphere, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::stecal.DataWarning")

SITE = (-10.0, -50.0)  # near the dip equator, where the rotation changes sign overhead


@cache
def result():
    truth = Chapman(25, 330e3) + Plasmasphere(4)
    station = simulate(*SITE, "2020-03-20T14:00", duration=4 * 3600, interval=300, truth=truth)
    return stecal.calibrate(station.observations, station.orbits)


def errors_and_work(monkeypatch, fitted, lowest, count):
    """Each variable's errors as shares of the std, and how many rays were summed in full."""
    random = np.random.default_rng(0)
    seconds = np.append(random.uniform(0, 900, count), random.uniform(1800, 2700, 10))
    time = np.datetime64("2020-03-20T16:00", "ns") + (1e9 * seconds).astype("m8[ns]")
    rays = time, random.uniform(lowest, 90, time.size), random.uniform(0, 360, time.size)
    place, summed, predict = pymap3d.geodetic2ecef(*SITE, 0), [], lines_of_sight.predict

    def counted(pool, model, targets, *more, **options):
        summed.append(targets.time.size)
        return predict(pool, model, targets, *more, **options)

    with monkeypatch.context() as patch:
        patch.setattr(lines_of_sight, "predict", counted)
        quick = fitted.rays(place, *rays)
    monkeypatch.setattr(crowded_sky, "_CROWDED", np.inf)
    full = fitted.rays(place, *rays)
    xr.testing.assert_identical(quick.coords, full.coords)
    errors = {
        name: abs(quick[name] - full[name]).values
        / full["rotation_measure_std" if "rotation" in name else "stec_std"].values
        for name in full
    }
    return errors, sum(summed)


@pytest.mark.parametrize(("lowest", "count"), [(0, 2500), (80, 300)])
def test_crowded_rays_are_within_a_small_share_of_their_std(monkeypatch, lowest, count):
    errors, summed = errors_and_work(monkeypatch, stecal.fit_ionosphere(result()), lowest, count)
    assert summed < 0.75 * count
    for name, error in errors.items():
        rms, worst = (0.05, 0.4) if name.endswith("std") else (0.03, 0.2)
        assert np.sqrt(np.mean(error**2)) < rms, name
        assert error.max() < worst, name


def test_a_model_too_fine_for_the_lattice_is_summed_ray_by_ray(monkeypatch):
    def pulsing(time, latitude, longitude, height):
        minutes = (time - np.datetime64("2020-03-20")) / np.timedelta64(60, "s")
        return 5e9 * (1 + np.sin(minutes))

    fitted = stecal.fit_ionosphere(result(), model=stecal.IonosphereModel(plasmasphere=pulsing))
    errors, summed = errors_and_work(monkeypatch, fitted, 30, 600)
    assert summed > 600
    assert max(error[:600].max() for error in errors.values()) < 1e-3
