import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from orbit_files import SPIN, Glonass, Orbit, at, navigation, saved, sp3

from stecal.errors import DataWarning, InputError
from stecal.orbits import (
    glonass_channels,
    orbit_satellites,
    orbit_span,
    read_orbits,
    satellite_positions,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::stecal.errors.DataWarning")

GPS = Orbit()
DAY = np.arange(0, 86400, 30)
QUARTERS = np.arange(0, 86400, 900)
HALF_HOURS = np.arange(918, 86400, 1800)


@pytest.fixture
def read(tmp_path):
    return lambda *texts: read_orbits(saved(tmp_path, *texts))


def errors(orbits, truth, seconds=DAY):
    found = satellite_positions(orbits, at(seconds), [truth.sv])[:, 0]
    return np.linalg.norm(found - truth.positions(seconds), axis=1)


def broadcast(orbit, seconds=range(0, 86400, 7200)):
    return [orbit.record(second) for second in seconds]


def precise(orbit, seconds=QUARTERS, offset=0.0):
    return sp3({orbit.sv: orbit.positions(seconds) + offset}, seconds)


@pytest.mark.parametrize(
    "orbit",
    [
        GPS,
        Orbit("E14", 27_977e3, 0.166, 0.87),
        Orbit("C21", 27_906e3),
        Orbit("C07", 42_164e3),
        Orbit("J01", 42_164e3, 0.075, 0.72),
        Orbit("J07", 42_164e3, 0.0002, 0.001),
    ],
    ids=lambda orbit: orbit.sv,
)
def test_broadcast_and_precise_orbits_recover_an_ellipse(read, orbit):
    assert errors(read(navigation(broadcast(orbit))), orbit).max() < 1
    interpolated = errors(read(precise(orbit)), orbit)
    assert np.median(interpolated) < 0.01
    assert interpolated.max() < 300


def test_a_geostationary_beidou_satellite_stays_above_the_equator(read):
    # Seen from the tilted frame of its elements, the equator ascends at 180° with a slope of 5°.
    axis, longitude = (3.986004418e14 / SPIN**2) ** (1 / 3), np.radians(110.5)
    elements = Orbit("C03", axis, 0, np.radians(5), np.pi, 0, longitude - np.pi)
    orbits = read(navigation([elements.record(0)]))
    found = satellite_positions(orbits, at(np.arange(-14400, 14401, 600)), ["C03"])[:, 0]
    assert np.abs(found - axis * np.array([np.cos(longitude), np.sin(longitude), 0])).max() < 5


def test_glonass_is_integrated_for_two_hours_and_no_more(read):
    orbit = Glonass()
    assert errors(read(navigation(broadcast(orbit, HALF_HOURS))), orbit, DAY[30:]).max() < 2
    lone = errors(read(navigation([orbit.record(20000)])), orbit, [12700, 12900, 27100, 27300])
    assert np.isnan(lone[[0, 3]]).all()
    assert lone[1:3].max() < 50


def test_a_days_navigation_serves_four_hours_beyond_its_last_record(read):
    served = np.isfinite(errors(read(navigation(broadcast(GPS))), GPS, [93600, 93700, -14500]))
    assert served.tolist() == [True, False, False]


@pytest.mark.parametrize("step", [30, 300, 900])
def test_precise_orbits_serve_a_quarter_of_an_hour_beyond_their_ends(read, step):
    orbits = read(precise(GPS, np.arange(0, 85501, step)))
    assert errors(orbits, GPS, np.arange(-900, 86401, 30)).max() < 10
    assert np.isnan(errors(orbits, GPS, [-930, 86430])).all()


def test_a_missing_day_and_a_long_hole_are_not_invented_and_a_short_hole_is_bridged(read):
    first = np.delete(QUARTERS, [10, 11, *range(40, 52)])
    orbits = read(precise(GPS, first), precise(GPS, QUARTERS + 2 * 86400))
    seconds = np.arange(0, 3 * 86400, 60)
    miss = errors(orbits, GPS, seconds)
    holes = ((seconds > 36000) & (seconds < 45900)) | ((seconds > 86400) & (seconds < 171900))
    np.testing.assert_array_equal(np.isnan(miss), holes)
    assert np.nanmax(miss) < 10


def test_agencies_and_samplings_mix_in_any_order(read):
    fine = precise(GPS, np.arange(0, 86401, 300))
    coarse = precise(GPS, np.arange(0, 2 * 86400, 900), offset=3.0)
    for orbits in (read(fine, coarse), read(coarse, fine)):
        assert errors(orbits, GPS, DAY[:-200]).max() < 0.1
        assert errors(orbits, GPS, np.arange(0, 2 * 86400, 30)).max() < 10


def test_precise_orbits_go_first_and_broadcast_ones_fill_in(read):
    orbits = read(navigation(broadcast(GPS)), precise(GPS, QUARTERS[:48], offset=[0, 0, 100]))
    np.testing.assert_allclose(errors(orbits, GPS), np.where(DAY <= 43200, 100, 0), atol=5)
    assert orbit_satellites(orbits) == ["G01"]
    assert orbit_span(orbits) == (at(0), at(79200))


def test_a_number_that_passes_to_another_satellite_is_not_interpolated_across(read):
    successor = replace(GPS, anomaly=4.0)
    orbits = read(precise(GPS), precise(successor, QUARTERS + 86400))
    assert errors(orbits, GPS, DAY[:-60]).max() < 1
    assert errors(orbits, successor, DAY + 86400).max() < 10


@pytest.mark.parametrize("blunder", [2e4, 1e7])
@pytest.mark.parametrize("row", [40, 95])
def test_a_wrong_precise_position_is_left_out(read, blunder, row):
    offset = blunder * (np.arange(96) == row)[:, None]
    with pytest.warns(DataWarning, match="1 of G01"):
        orbits = read(precise(GPS, offset=offset))
    assert errors(orbits, GPS, DAY[:-30]).max() < 10
    assert orbits.dropped_wrong_records == 1


@pytest.mark.parametrize(
    "change", [{"anomaly": 2.01}, {"node": 2.0}, {"axis": 7e6}, {"eccentricity": 0.9}]
)
def test_a_wrong_broadcast_record_is_left_out(read, change):
    records = broadcast(GPS)
    records[5] = replace(GPS, **change).record(5 * 7200)
    with pytest.warns(DataWarning, match=r"\(1 of G01\)"):
        assert errors(read(navigation(records)), GPS).max() < 1


def test_unhealthy_records_and_twins_are_no_fault(read):
    records, twins = broadcast(Orbit("E05")), broadcast(Orbit("E05", clock=1.001e-4))
    for _, _, numbers in records:
        numbers[24] = 455
    orbits = read(navigation(records + twins), navigation(twins))
    assert orbits.sizes["keplerian"] == 12
    assert errors(orbits, Orbit("E05")).max() < 1


def test_glonass_records_under_the_wrong_slot_give_neither_position_nor_channel(read):
    own, other = Glonass("R10", -7), Glonass("R11", 3, phase=2.0)
    records = broadcast(own, HALF_HOURS) + broadcast(other, HALF_HOURS)
    records[:15] = [("R10", *record[1:]) for record in records[48:63]]
    records += [("R26", *record[1:]) for record in records[70:75]]
    with pytest.warns(DataWarning, match="15 of R10, 5 of R26"):
        orbits = read(navigation(records))
    assert np.nanmax(errors(orbits, own, DAY[30:])) < 50
    assert errors(orbits, other, DAY[30:]).max() < 2
    assert glonass_channels(orbits) == glonass_channels(orbits, at(3600)) == {"R10": -7, "R11": 3}


def test_channels_are_those_of_the_time_asked_for(read):
    before, after = Glonass(channel=1), Glonass(channel=5)
    orbits = read(
        navigation(broadcast(before, HALF_HOURS[:30]) + broadcast(after, HALF_HOURS[30:]))
    )
    assert glonass_channels(orbits, at(DAY)) == {"R01": 1}
    assert glonass_channels(orbits, at(DAY[-100:])) == {"R01": 5}
    assert glonass_channels(orbits, at(30 * 86400)) == {}


def test_a_corrupt_year_does_not_stretch_the_span(read):
    text = navigation(broadcast(Glonass(), HALF_HOURS)).replace("R01 2020", "R01 2029", 1)
    with pytest.warns(DataWarning, match="1 of R01"):
        assert orbit_span(read(text)) == (at(HALF_HOURS[1]), at(HALF_HOURS[-1]))


def test_epochs_in_any_order_a_mask_and_unknown_satellites(read):
    orbits = read(navigation(broadcast(GPS)))
    random = np.random.default_rng(0)
    seconds, where = random.uniform(0, 8e4, 900).round(3), random.random((900, 2)) < 0.3
    found = satellite_positions(orbits, at(seconds), ["G09", "G01"], where)
    expected = np.where(where[:, 1:], GPS.positions(seconds), np.nan)
    np.testing.assert_allclose(found[:, 1], expected, atol=0.1, rtol=0)
    assert np.isnan(found[:, 0]).all()
    assert satellite_positions(orbits, at([]), ["G01"]).shape == (0, 1, 3)


def test_orbits_survive_netcdf(read, tmp_path):
    orbits = read(navigation(broadcast(GPS)), precise(Orbit("E01")))
    orbits.to_netcdf(tmp_path / "orbits.nc")
    again = xr.load_dataset(tmp_path / "orbits.nc")
    assert errors(again, GPS).max() < 1
    assert errors(again, Orbit("E01")).max() < 10


def test_cut_off_files_warn(read):
    with pytest.warns(DataWarning, match="cut off"):
        assert read(navigation(broadcast(GPS))[:-300]).sizes["keplerian"] == 11
    with pytest.warns(DataWarning, match="cut off"):
        assert read(precise(GPS)[:-97]).sizes["precise"] == 95


def test_refusals(read):
    with pytest.raises(InputError, match="no usable orbit"):
        read(navigation(broadcast(Orbit("I02"))))
    with pytest.raises(InputError, match="read_orbits"):
        satellite_positions(xr.Dataset(), at(DAY), ["G01"])
    with pytest.raises(InputError, match="NaT"):
        satellite_positions(read(precise(GPS)), ["NaT"], ["G01"])


def test_broadcast_and_precise_orbits_agree_for_every_system(shared):
    time = np.datetime64("2020-06-25") + np.arange(2880) * np.timedelta64(30, "s")
    both = [read_orbits(shared / "data" / name) for name in ("2020-177/*MN*", "formats/Sta*")]
    sv = np.intersect1d(*map(orbit_satellites, both))
    first, second = (satellite_positions(orbits, time, sv) for orbits in both)
    distance = np.linalg.norm(first - second, axis=-1)
    for chosen in (*(sv.astype("U1") == system for system in "GRECJ"), sv == "C05"):
        median, most = np.nanpercentile(distance[:, chosen], [50, 95])
        assert median < 20
        assert most < 50


def test_two_merged_files_with_different_slots_mixed_up_agree(shared):
    warnings.simplefilter("ignore", DataWarning)
    time = np.datetime64("2024-01-10") + np.arange(288) * np.timedelta64(300, "s")
    first, second = (
        satellite_positions(read_orbits(shared / "data/2024-010" / name), time, ["R10", "R14"])
        for name in ("BRDC*0100000*", "brdc0100.24g.gz")
    )
    distance = np.linalg.norm(first - second, axis=-1)
    assert np.isfinite(distance).mean() > 0.98
    assert np.nanmax(distance) < 300


def test_every_real_format_is_read_whole(shared):
    warnings.simplefilter("ignore", DataWarning)
    patterns = ("*N.rnx*", "*.[0-9][0-9][nge]*", "*.sp3*", "*.SP3*")
    paths = [path for pattern in patterns for path in (shared / "data/formats").glob(pattern)]
    assert len(paths) > 20
    for path in paths:
        orbits = read_orbits(path)
        records = sum(orbits.sizes[table] for table in ("precise", "keplerian", "glonass"))
        assert orbits.dropped_malformed_records == 0
        assert orbits.dropped_wrong_records <= 0.01 * records


def test_positions_too_few_to_interpolate_are_counted(tmp_path):
    seconds = np.arange(0, 18000, 900)
    few = np.where(seconds[:, None] < 2700, Orbit("G02").positions(seconds) * [-1, -1, 1], np.nan)
    paths = saved(tmp_path, sp3({"G01": Orbit().positions(seconds), "G02": few}, seconds))
    with pytest.warns(DataWarning, match=r"cannot be interpolated \(3 of G02\)"):
        assert read_orbits(paths).dropped_lone_records == 3
