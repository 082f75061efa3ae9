"""A link that stands still gets its level from the satellites that move."""

import numpy as np
import pytest
import xarray as xr
from orbit_files import Orbit, at, constellation, navigation, saved, sp3

import stecal
from stecal import DataWarning, InputError
from stecal.core.parallel import attempt
from stecal.core.station_warnings import warn_by_kind
from stecal.synthetic import Chapman, Errors, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::stecal.errors.DataWarning")

HOURS = 4
ELAPSED = np.arange(0, 3600 * HOURS, 60)
L1, L5 = 1575.42e6, 1176.45e6
TRUTH = Chapman(25)


def link(sv, longitude, inclination=0.02):
    return Orbit(sv, 42_164_170.0, 0.0002, inclination, np.radians(longitude) - 2.5)


def state_vector(orbit, second):
    before, now, after = orbit.positions([second - 0.5, second, second + 0.5]) / 1e3
    rows = np.column_stack([now, after - before, np.zeros(3), [63, 32767, 1]])
    return orbit.sv, at(second), [0, 0, 0, *rows.ravel()]


@pytest.fixture(scope="module")
def sky(tmp_path_factory):
    """A simulated day of GPS, and a function that adds one link on two bands to it."""
    folder, quarters = tmp_path_factory.mktemp("orbits"), np.arange(-7200, 25200, 900)
    moving = saved(folder, sp3({o.sv: o.positions(quarters) for o in constellation()}, quarters))
    options = {"duration": 3600 * HOURS, "interval": 60, "errors": Errors(slips=0, drift=0)}
    simulated = simulate(30, 10, "2020-01-01", truth=TRUTH, orbits=moving, **options)
    receiver = simulated.observations.position

    def with_link(sv="S23", phase_error=0.0, code_error=0.0, irregular=0.0):
        orbit = link(sv, 25)
        places = orbit.positions(ELAPSED)
        true = TRUTH.slant_tec(at(ELAPSED), receiver, places)
        distance = np.linalg.norm(places - receiver, axis=1)
        values = {}
        for name, carrier in (("1C", L1), ("5I", L5)):
            delay = 40.3e16 / carrier**2
            values[f"C{name}"] = distance + delay * (true + irregular + code_error - 60)
            values[f"L{name}"] = (distance - delay * (true + irregular)) * carrier / 299792458
        values["L5I"] -= phase_error * 40.3e16 * (L5**-2 - L1**-2) * L5 / 299792458
        values["S1C"] = 42 + 0 * distance
        added = xr.Dataset({k: ("time", v) for k, v in values.items()}, {"time": at(ELAPSED)})
        observations = xr.concat(
            [simulated.observations.drop_vars("channel"), added.expand_dims(sv=[sv], axis=1)], "sv"
        )
        text = navigation([state_vector(orbit, 600)])
        if sv[0] != "S":
            text = sp3({sv: orbit.positions(quarters)}, quarters)
        return observations, stecal.read_orbits([*moving, *saved(folder, text)]), true

    return with_link


def noise(size):
    return np.random.default_rng(1).normal(0, size, ELAPSED.size)


@pytest.mark.parametrize(("version", "kind"), [(2.11, "H"), (3.04, "N"), (4.0, "N")])
def test_sbas_orbits_are_read_and_serve_for_twelve_hours(tmp_path, version, kind):
    orbit = link("S31", -117)
    placeholder = ("S33", at(0), [0.0] * 15)
    text = navigation([state_vector(orbit, 0), placeholder], version, kind)
    orbits = stecal.read_orbits(saved(tmp_path, text))
    seconds = np.array([-40000, 0, 3600, 43000, 43500])
    found = stecal.satellite_positions(orbits, at(seconds), ["S31"])[:, 0]
    assert np.abs(found - orbit.positions(seconds))[:-1].max() < 10
    assert np.isnan(found[-1]).all() and orbits.dropped_sbas_records == 1


@pytest.mark.parametrize("method", ["bayes", "satellite"])
def test_the_level_of_sbas_is_right_though_its_codes_wander(sky, method):
    observations, orbits, true = sky(code_error=20 * np.sin(ELAPSED / 3000) + noise(5))
    tec = stecal.calibrate(observations, orbits, systems="GS", method=method).sel(sv="S23")
    error = tec.stec.values - true
    assert np.ptp(error) < 0.05 and abs(error[0]) < min(2.0, tec.stec_std.min())
    assert np.isnan(tec.satellite_dcb)


def test_missing_orbits_are_one_kind_of_warning_with_sbas_and_without(sky):
    with_sbas, orbits, _ = sky()
    with_sbas = with_sbas.assign_coords(sv=["E01", *with_sbas.sv.values[1:]])
    messages = []
    for name, observations in (("AAAA", with_sbas), ("BBBB", with_sbas.drop_sel(sv="S23"))):
        report = attempt(stecal.prepare, observations, orbits)
        messages += [(name, text) for text in report.warnings]
    with pytest.warns(DataWarning, match="AAAA, BBBB: .*no orbits of Galileo.*SBAS") as caught:
        warn_by_kind(messages)
    assert len(caught) == 1


def test_sbas_is_left_out_unless_asked_for_and_is_nothing_alone(sky):
    observations, orbits, _ = sky()
    with pytest.warns(DataWarning, match="SBAS is used only if systems= names it"):
        default = stecal.prepare(observations, orbits)
    xr.testing.assert_equal(default, stecal.prepare(observations, orbits, systems="G"))
    with pytest.raises(InputError, match="SBAS alone"):
        stecal.prepare(observations, orbits, systems="S")


def test_orbits_of_an_earlier_release_still_serve(sky):
    observations, orbits, _ = sky()
    assert stecal.prepare(observations, orbits.drop_dims("sbas"), systems="G").levelled_tec.count()


@pytest.mark.parametrize("sv", ["S36", "C05"])
def test_a_noisy_link_is_dropped_for_the_hours_that_it_is_noisy(sky, sv):
    observations, orbits, _ = sky(sv, phase_error=noise(4) * (ELAPSED < 3600))
    with pytest.warns(DataWarning, match=f"{sv} are noisy by .* 60 observations"):
        tracks = stecal.prepare(observations, orbits, systems="G" + sv[0])
    np.testing.assert_array_equal(tracks.levelled_tec.sel(sv=sv).notnull(), ELAPSED >= 3600)


def test_a_slightly_noisy_link_is_kept_with_a_word_on_its_roti(sky):
    observations, orbits, _ = sky(phase_error=noise(0.3))
    with pytest.warns(DataWarning, match="S23 scatters by 0.3 TECu.*roti"):
        tracks = stecal.prepare(observations, orbits, systems="GS")
    assert tracks.levelled_tec.sel(sv="S23").count() == ELAPSED.size


def test_irregularities_on_a_link_are_no_noise(sky):
    walk = np.cumsum(noise(2)) + noise(1)[::-1]
    observations, orbits, _ = sky("C05", irregular=walk)
    tracks = stecal.prepare(observations, orbits, systems="GC")
    assert tracks.levelled_tec.sel(sv="C05").count() > 0.9 * ELAPSED.size


def test_sbas_on_one_band_keeps_its_strength_and_its_place(sky):
    observations, orbits, _ = sky()
    with pytest.warns(DataWarning, match="keeps its signal strength"):
        tec = stecal.calibrate(observations.drop_vars(["C5I", "L5I"]), orbits, systems="GS")
    own = tec.sel(sv="S23")
    assert (own.signal_strength == 42).all() and own.s4_proxy.max() < 1e-6
    assert not own.stec.count() and (own.arc == -1).all() and tec.arc.dtype.kind == "i"
    assert 45 < own.elevation.min() < own.elevation.max() < 55
    alone = stecal.calibrate(observations, orbits, systems="G")
    xr.testing.assert_allclose(tec.stec.drop_sel(sv="S23").variable, alone.stec.variable)


def test_the_slow_multipath_of_a_geostationary_link_is_in_its_levelling_error(sky):
    observations, orbits, true = sky("C05", code_error=3 * np.sin(ELAPSED / 9000))
    own = stecal.prepare(observations, orbits, systems="GC").sel(sv="C05")
    error = abs(own.levelled_tec - (true - 60))
    assert error.min() > 1.5 and (error < 1.5 * own.levelling_std).all()


def test_real_links_agree_with_what_the_moving_satellites_predict(shared):
    day = shared / "data/2020-177"
    orbits = stecal.read_orbits(day / "*MN*")
    observations = stecal.read_observations(day / "ESBC*crx*", systems="GS").isel(time=slice(480))
    with pytest.warns(DataWarning) as caught:
        tec = stecal.calibrate(observations, orbits, systems="GS")
    assert any("S36 are noisy" in str(one.message) for one in caught)
    assert not tec.stec.sel(sv="S36").count()
    own = tec.sel(sv="S23").thin(time=30)
    moving = stecal.calibrate(observations, orbits, systems="G")
    rays = own.time.values, own.elevation.values, own.azimuth.values
    error = own.stec.values - stecal.predict_tec(moving, moving.position, *rays).stec.values
    assert np.sqrt(np.mean(error**2)) < 3
