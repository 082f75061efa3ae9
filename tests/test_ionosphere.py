"""The parts of the 3-D model, each against a closed form or a slower route."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad

import stecal
from stecal.ionosphere import Prior, kernels, layer, plasmasphere, regression
from stecal.ionosphere.background import smooth, smooth_background
from stecal.ionosphere.model import project
from stecal.ionosphere.rays import LAYER_EDGES, take, trace
from stecal.ionosphere.samples import Samples, gather
from stecal.mapping import thin_shell

DAY = np.datetime64("2020-03-21", "ns")
MINUTE = np.timedelta64(60, "s")


def looking(latitude, longitude, elevation, azimuth=0.0, time=DAY):
    return trace(time, latitude, longitude, np.atleast_1d(elevation), azimuth, DAY)


def random_samples(count=200, latitude=10.0, longitude=30.0):
    random = np.random.default_rng(0)
    time = DAY + np.sort(random.integers(0, 600, count)) * MINUTE
    look = random.uniform(10, 90, count), random.uniform(0, 360, count)
    site = np.full(count, latitude), np.full(count, longitude)
    tec, arc = random.normal(30, 1, count), random.integers(0, 9, count)
    return Samples(time, *site, *look, tec, arc, np.full(count, 0.05))


def model_of(samples, rays=None):
    own, ones = samples.trace(DAY), np.ones(samples.tec.size)
    background = smooth_background(own, 19 * ones, samples.roughness, ones, ones)
    return project(rays or own, background, Prior())


@pytest.mark.parametrize("elevation", [90.0, 30.0, 10.0])
def test_the_layers_slant_tec_is_the_integral_of_a_chapman_profile(elevation):
    prior = Prior(peak_height=350e3, scale_height=70e3, evening_rise=0)

    def density(height):
        z = (height - 350e3) / 70e3
        return np.exp(-(z + np.exp(-z)) / 2)

    span = LAYER_EDGES[[0, -1]]
    slant = (
        quad(lambda h: density(h) * thin_shell(elevation, h), *span)[0] / quad(density, *span)[0]
    )
    profile = layer.profile(looking(0, 0, elevation), np.array([layer.USUAL_CONTENT]), prior)
    assert profile.weights.sum() == pytest.approx(slant, rel=0.004)
    # A higher layer is crossed more steeply, and neither change alters the vertical content.
    assert profile.per_height.sum() <= 1e-15
    if elevation == 90:
        assert profile.per_thickness.sum() == pytest.approx(0, abs=1e-12)


def test_the_plasmasphere_at_the_dip_equator_has_ozhogins_content():
    published = {"plasmasphere_size": 1.0, "plasmasphere_slope": 0.4903, "plasmapause": 9.0}
    prior = Prior(**published, plasmasphere_base=1000e3, plasmasphere_afternoon=0)
    column = quad(lambda h: 1e6 * 10 ** (4.4693 - 0.4903 * (1 + h / 6371e3)), 1000e3, 20_200e3)[0]
    found = plasmasphere.plasmasphere_tec(looking(8.0, 100.0, 90.0), prior)
    assert found.expected.item() == pytest.approx(column / 1e16, rel=0.03)


def test_the_effects_of_the_plasmasphere_are_its_derivatives():
    rays, prior = looking(30.0, 0.0, np.array([15.0, 50, 90]), 180.0), Prior()
    usual = plasmasphere.plasmasphere_tec(rays, prior)
    step = 1e-4 * prior.plasmasphere_slope_std
    steeper = dataclasses.replace(prior, plasmasphere_slope=prior.plasmasphere_slope + step)
    change = plasmasphere.plasmasphere_tec(rays, steeper).expected - usual.expected
    np.testing.assert_allclose(change / 1e-4, usual.effects[:, 1], rtol=1e-3)


def test_the_plasmasphere_lies_toward_the_equator_and_not_over_the_pole():
    def content(*look):
        return plasmasphere.plasmasphere_tec(looking(*look), Prior()).expected.item()

    assert content(50.0, 0.0, 20.0, 180.0) > 10 * content(50.0, 0.0, 20.0, 0.0)
    assert content(85.0, -70.0, 90.0) < 1e-4


def test_the_waves_sum_to_a_matern_correlation_in_latitude():
    rays = looking(np.arange(0.0, 25), 100.0, 90.0)
    at_pierce_point = np.eye(9)[np.full(25, 4)]
    modes = kernels.along_rays(kernels.latitude_waves(rays), at_pierce_point, 8.0)
    apart = np.abs(rays.magnetic_latitude - rays.magnetic_latitude[0]) / 8.0
    np.testing.assert_allclose(modes @ modes[0], kernels.matern(apart, smooth=True), atol=0.005)


@pytest.mark.parametrize("site", [(10.0, 30.0), (89.0, 0.0), (-20.0, 180.0)])
def test_kriging_equals_the_textbook_formula(site):
    samples = random_samples(200, *site)
    model = model_of(samples)
    targets = model_of(samples, looking(*site, np.arange(20.0, 91, 10), time=DAY + 200 * MINUTE))
    fine_std = regression.fine_structure_std(model, samples.roughness)
    lower = np.tril(regression.sample_covariance(model, samples, fine_std, Prior()))
    root = regression.cholesky(lower.copy())
    whitened = regression.whiten(root, np.column_stack([model.effects, samples.tec - model.mean]))
    effects, data = whitened[:, :-1], whitened[:, -1]
    covariance = np.linalg.inv(effects.T @ effects + np.eye(effects.shape[1]))
    prediction = regression.krige(model, root, whitened, targets)

    among = lower + np.tril(lower, -1).T + model.effects @ model.effects.T
    between = targets.covariance(model) + targets.effects @ model.effects.T
    gain = np.linalg.solve(among, between.T).T
    variance = targets.variance() + (targets.effects**2).sum(axis=1) - (gain * between).sum(axis=1)
    mean = targets.mean + gain @ (samples.tec - model.mean)
    np.testing.assert_allclose(prediction.mean(covariance @ effects.T @ data), mean, rtol=1e-6)
    np.testing.assert_allclose(prediction.std(covariance), np.sqrt(variance), rtol=1e-5)


def test_smoothing_keeps_a_constant_everywhere_and_follows_the_local_time():
    rays = random_samples(600).trace(DAY)
    ones = np.ones(600)
    far = looking(-70.0, -100.0, 90.0, time=DAY + 5000 * MINUTE)
    assert smooth(rays, 7 * ones, ones, 0.5).at(far).item() == pytest.approx(7)
    local_time = rays.hours % 24 + rays.longitude / 15
    inner = np.abs(local_time - 7) < 3
    found = smooth(rays, local_time, ones, 0.3).at(take(rays, inner))
    np.testing.assert_allclose(found, local_time[inner], atol=0.25)


@pytest.mark.parametrize("interval", [30, 100, 300])
def test_roughness_sees_noise_and_no_parabola_or_slip(interval):
    seconds = np.arange(0, 86400, interval)
    shape = (seconds.size, 2)
    overhead = {name: (("time", "sv"), np.full(shape, 90.0)) for name in ("elevation", "azimuth")}
    station = xr.Dataset(
        overhead, {"time": DAY + seconds * MINUTE / 60}, {"latitude": 0, "longitude": 0}
    )
    arc = np.array([0, 1]) + 2 * (seconds[:, None] > 40_000)
    tec = (seconds[:, None] / 5000) ** 2 + 50 * arc
    tec[:, 1] += np.random.default_rng(0).normal(0, 0.1, seconds.size)
    smooth_ray, noisy = gather(station, tec, arc, np.ones(shape, bool)).roughness.reshape(shape).T
    # A third difference has 20 times the variance, and the mean root of a normal is 0.822.
    assert np.median(noisy) == pytest.approx(0.1 * np.sqrt(20) * 0.822**2, rel=0.15)
    assert smooth_ray.max() < 0.01


@pytest.mark.parametrize(
    "change", [{"peak_height": 350}, {"large_time": 0}, {"small_size": -1}, {"plasmapause": "4"}]
)
def test_a_bad_constant_is_refused_by_name(change):
    with pytest.raises(stecal.InputError, match=next(iter(change))):
        Prior(**change)
