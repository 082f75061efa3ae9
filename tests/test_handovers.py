"""When a number passes to another satellite, both keep their TEC and each has its own bias."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from bias_files import sinex
from orbit_files import Orbit, at, constellation, navigation, saved, sp3

import stecal
from stecal import DataWarning
from stecal.results import each_station, stack_stations
from stecal.signals import tecu_per_nanosecond
from stecal.synthetic import Errors, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::stecal.errors.DataWarning")

SCALE = tecu_per_nanosecond(1575.42e6, 1227.6e6)
CHANGE, END = 4 * 3600 + 1200, 8 * 3600  # s
QUARTERS = np.arange(-7200, END + 7201, 900)
PLACE = {"latitude": 45, "longitude": 10, "start": "2020-01-01"}
RUN = {"duration": END, "interval": 120, "errors": Errors(slips=0, drift=0), "truth_step": 240}


def handed_on(simulated, apart=3600):
    """Two satellites in view about the change, and the data in which the second takes over."""
    before, after = (simulated.truth.elevation.sel(time=at(CHANGE + s)) for s in (-apart, apart))
    old = before.idxmax().item()
    new = after.drop_sel(sv=old).idxmax().item()

    def renumbered(data):
        data = data.copy(deep=True)
        for values in data.data_vars.values():
            if values.dims == ("time", "sv"):
                values.loc[at(CHANGE) :, old] = values.loc[at(CHANGE) :, new].values
        return data.drop_sel(sv=new)

    return old, new, renumbered(simulated.observations), renumbered(simulated.truth)


def precise(tracks, old, new):
    tracks = dict(tracks)
    tracks[old] = np.where(QUARTERS[:, None] < CHANGE, tracks[old], tracks.pop(new))
    return sp3(tracks, QUARTERS)


def broadcast(old, new, step=7200):
    return navigation(
        replace(orbit, sv=old if orbit.sv == new else orbit.sv).record(second)
        for orbit in constellation()
        for second in range(0, END + 1, step)
        if orbit.sv != (new if second < CHANGE else old)
    )


@pytest.fixture(scope="module")
def gps(tmp_path_factory):
    tracks = {orbit.sv: orbit.positions(QUARTERS) for orbit in constellation()}
    files = saved(tmp_path_factory.mktemp("orbits"), sp3(tracks, QUARTERS))
    simulated = simulate(**PLACE, **RUN, orbits=files)
    old, new, observations, truth = handed_on(simulated)
    texts = {"broadcast": broadcast(old, new), "precise": precise(tracks, old, new)}
    texts["unchanged"] = sp3(tracks, QUARTERS)

    @cache
    def prepared(*kinds):
        orbits = saved(files[0].parent, *(texts[kind] for kind in kinds))
        with pytest.warns(DataWarning, match=f"{old} .before .* each with its own bias"):
            return stecal.prepare(observations, orbits)

    biases = simulated.truth.satellite_bias.to_series() / SCALE
    return prepared, truth, biases, old, new


def check(tec, truth, old, limit=1.5):
    own, true = tec.sel(sv=old), truth.sel(sv=old)
    np.testing.assert_array_equal(own.stec.notnull(), true.elevation >= 10)
    assert abs(own.elevation - true.elevation).max() < 0.01
    assert abs(own.stec - true.stec).max() < limit


@pytest.mark.parametrize("kinds", [["broadcast"], ["precise"], ["unchanged", "broadcast"]], ids=str)
def test_both_satellites_are_kept_though_no_gap_parts_them(gps, kinds):
    prepared, truth, biases, old, new = gps
    assert abs(biases[old] - biases[new]) > 2
    tracks = prepared(*kinds)
    check(stecal.estimate(tracks), truth, old)
    periods = [group.period[:4] for group in stecal.bias_groups(tracks)[1] if group.sv == old]
    assert periods == ["befo", "from"]


def test_each_has_its_own_rows_in_a_file_of_biases(gps, tmp_path):
    prepared, truth, _, old, _ = gps
    tec = stecal.estimate(prepared("precise"))
    stecal.write_biases(next(each_station(stack_stations([tec]))), tmp_path / "own.bia")
    rows = stecal.read_biases(tmp_path / "own.bia").to_dataframe()
    rows = rows[(rows.bias_sv == old) & (rows.bias_station == "")]
    assert rows.bias_end.iloc[0] == rows.bias_start.iloc[1] == at(CHANGE + 600)
    own = tec.bias.sel(sv=old) / SCALE
    change = own.sel(time=slice(at(CHANGE), None)).mean() - own.where(own.time < at(CHANGE)).mean()
    assert rows.bias_value.diff().iloc[1] == pytest.approx(float(change), abs=0.05)
    published = stecal.add_published_biases(prepared("precise"), tmp_path / "own.bia")
    check(stecal.estimate(published, "published"), truth, old)


def test_a_published_bias_for_the_whole_day_serves_neither(gps, tmp_path):
    prepared, truth, biases, old, _ = gps
    text = sinex(*((sv, "", "C1C-C2W", value) for sv, value in biases.items()))
    with pytest.warns(DataWarning, match="none that is of this satellite alone"):
        tracks = stecal.add_published_biases(prepared("precise"), saved(tmp_path, text))
    assert tracks.published_satellite_bias.sel(sv=old).isnull().all()
    check(stecal.estimate(tracks), truth, old)


def test_live_gives_a_successor_neither_the_level_nor_the_bias_of_the_other(tmp_path):
    """Three hours after the change, the first is still in the history and the second in view."""
    tracks = {orbit.sv: orbit.positions(QUARTERS) for orbit in constellation()}
    simulated = simulate(**PLACE, **RUN, orbits=saved(tmp_path, sp3(tracks, QUARTERS)))
    old, new, observations, truth = handed_on(simulated, apart=3 * 3600 + 1200)
    live = stecal.LiveCalibration(saved(tmp_path, precise(tracks, old, new)), refit_interval=7200)
    tec = live.update(observations)
    own = tec.sel(sv=old).dropna("time", subset=["stec"])
    assert (own.time < at(CHANGE)).any() and (own.time > at(CHANGE)).any()
    assert (abs(own.stec - truth.stec.sel(sv=old)) < 2.5 * own.stec_std).all()
    assert tec.dropped_handover > 0
    biases = live._run.state.forecast.biases["key"].tolist()
    assert f"{old}C1C C2W" not in biases and "GC1C C2W" in biases


def test_a_glonass_successor_has_its_own_channel(tmp_path):
    simulated = simulate(**PLACE, **RUN, systems="R")
    old, new, observations, truth = handed_on(simulated)
    sv = simulated.truth.sv.values
    positions = stecal.satellite_positions(simulated.orbits, at(QUARTERS), sv).swapaxes(0, 1)
    text = precise(zip(sv.tolist(), positions, strict=True), old, new)
    with pytest.warns(DataWarning, match="each with its own bias"):
        tec = stecal.calibrate(observations, saved(tmp_path, text))
    check(tec, truth, old, limit=2.5)
    carriers = [group.frequencies[0] for group in stecal.bias_groups(tec)[1] if group.sv == old]
    channels = simulated.observations.channel.sel(sv=[old, new]).values
    assert channels[0] != channels[1]
    np.testing.assert_allclose(carriers, 1602e6 + 562.5e3 * channels)


@pytest.mark.parametrize("first", [2, 6, 10])
def test_the_records_of_both_are_read(tmp_path, first):
    holders = [Orbit()] * first + [Orbit(anomaly=4.0)] * (12 - first)
    text = navigation(orbit.record(7200 * n) for n, orbit in enumerate(holders))
    orbits = stecal.read_orbits(saved(tmp_path, text))
    found = stecal.satellite_positions(orbits, at([0, 79200]), ["G01"])[:, 0]
    expected = [holders[0].positions(0)[0], holders[-1].positions(79200)[0]]
    np.testing.assert_allclose(found, expected, atol=1)


def test_another_orbit_between_two_of_the_same_is_no_successor(tmp_path):
    holders = [Orbit()] * 4 + [Orbit(anomaly=4.0)] * 3 + [Orbit()] * 5
    text = navigation(orbit.record(7200 * n) for n, orbit in enumerate(holders))
    with pytest.warns(DataWarning, match="3 of G01"):
        stecal.read_orbits(saved(tmp_path, text))


def test_the_stage_of_geometry_alone_says_what_it_cannot_do(tmp_path):
    simulated = simulate(**PLACE, **RUN | {"duration": 600})
    observables = stecal.form_observables(simulated.observations)
    old = observables.sv.item(0)
    orbits = stecal.read_orbits(saved(tmp_path, broadcast(old, "G24")))
    with pytest.warns(DataWarning) as caught:
        stecal.add_geometry(observables, orbits, position=simulated.observations.position)
    assert f"{old} passes to another satellite" in str(caught[0].message)
