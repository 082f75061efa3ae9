"""Codes against the orbits, the time tags and the position."""

import numpy as np
import pytest
from carriers import LIGHT, hertz
from stations import station

import stecal

PER_METRE = {"C1C": 1, "C2W": 1, "L1C": hertz("G", "1") / LIGHT, "L2W": hertz("G", "2") / LIGHT}


def test_satellites_with_each_others_orbits_are_dropped():
    simulated = station()
    sv = simulated.observations.sv.values.copy()
    sv[[0, 1]] = sv[[1, 0]]
    swapped = simulated.observations.assign_coords(sv=sv).sortby("sv")
    with pytest.warns(stecal.DataWarning, match="G01, G02 do not follow"):
        tracks = stecal.prepare(swapped, simulated.orbits)
    assert tracks.sv.values.tolist() == sorted(sv[2:])
    assert tracks.dropped_wrong_orbit == swapped.C1C.sel(sv=["G01", "G02"]).count()


@pytest.mark.filterwarnings("error")
def test_clocks_and_a_rough_position_are_no_reason():
    observations = station(hours=6).observations
    random = np.random.default_rng(0)
    receiver = 299_792.458 * (np.arange(observations.sizes["time"]) // 7 % 2)[:, None]
    clocks = receiver + random.uniform(-1e6, 1e6, observations.sizes["sv"])
    offset = observations.assign(C1C=observations.C1C + clocks, C2W=observations.C2W + clocks)
    position = observations.position + 1e4
    tracks = stecal.prepare(offset, station(hours=6).orbits, position=position)
    assert tracks.dropped_wrong_orbit == 0


def retagged(observations, seconds):
    return observations.assign_coords(time=observations.time + np.timedelta64(seconds, "s"))


@pytest.mark.parametrize(
    ("seconds", "explanation"),
    [
        (-18, "18 s behind .* UTC"),
        (-7200, r"2.0 h \(7200 s\) behind"),
        (236, "236 s ahead .* 1 day.* too late"),
        (-1680, "1680 s behind .* 7 day.* too early"),
    ],
)
def test_time_tags_that_are_off_are_explained_and_allowed_for(seconds, explanation):
    simulated = station()
    observations = simulated.observations.isel(time=slice(120, 300))
    right = stecal.prepare(observations, simulated.orbits)
    with pytest.warns(stecal.DataWarning, match=f"time tags are {explanation}"):
        found = stecal.prepare(retagged(observations, seconds), simulated.orbits)
    assert found.time_tag_offset == pytest.approx(seconds, abs=0.3)
    np.testing.assert_array_equal(found.time, retagged(right, seconds).time)
    np.testing.assert_allclose(found.elevation, right.elevation, atol=0.01)


def test_tags_that_are_off_for_a_part_of_the_time_are_warned_of():
    simulated = station(hours=6)
    parts = (
        simulated.observations.isel(time=slice(130)),
        simulated.observations.isel(time=slice(130, 170)),
    )
    with pytest.warns(stecal.DataWarning, match="from 2020-03-20T04:.* do not fit the orbits"):
        found = stecal.prepare([parts[0], retagged(parts[1], 600)], simulated.orbits)
    assert found.dropped_wrong_orbit == 0


def under_way(simulated, speed):
    """The observations of a receiver that goes east along its parallel."""
    observations, start = simulated.observations, np.array(simulated.observations.position)
    elapsed = (observations.time - observations.time[0]).values / np.timedelta64(1, "s")
    turned = complex(*start[:2]) * np.exp(1j * speed * elapsed / np.hypot(*start[:2]))
    way = np.column_stack([turned.real, turned.imag, np.full(elapsed.size, start[2])])
    sky = stecal.satellite_positions(simulated.orbits, observations.time, observations.sv)
    extra = np.linalg.norm(sky - way[:, None], axis=-1) - np.linalg.norm(sky - start, axis=-1)
    return observations.assign({n: observations[n] + k * extra for n, k in PER_METRE.items()})


@pytest.mark.parametrize(("speed", "kilometres"), [(0.5, 11), (10.0, 214)])
def test_a_moving_receiver_is_told_from_wrong_time_tags(speed, kilometres):
    simulated = station(hours=6)
    with pytest.warns(stecal.DataWarning, match=f"receiver moves, up to {kilometres} km"):
        found = stecal.prepare(under_way(simulated, speed), simulated.orbits)
    assert "time_tag_offset" not in found.attrs
    assert found.dropped_wrong_orbit == 0


def test_a_position_far_from_the_receiver_is_warned_of():
    simulated = station(hours=6)
    position = simulated.observations.position + np.array([0, 0, 3e5])
    with pytest.warns(stecal.DataWarning, match="lies 300 km from where the codes put"):
        stecal.prepare(simulated.observations, simulated.orbits, position=position)


def test_only_the_pass_that_follows_another_orbit_is_dropped():
    simulated = station()
    observations = simulated.observations.copy(deep=True)
    seen = np.isfinite(observations.C1C.values)
    passes = np.cumsum(seen & ~np.roll(seen, 1, axis=0), axis=0) * seen
    column = int(np.argmax(np.minimum((passes == 1).sum(axis=0), (passes == 2).sum(axis=0))))
    rows = min((np.flatnonzero(passes[:, column] == n) for n in (1, 2)), key=len)
    for name, per_metre in PER_METRE.items():
        observations[name].values[rows, column] += per_metre * 100 * 120 * np.arange(rows.size)
    with pytest.warns(stecal.DataWarning, match="do not follow"):
        found = stecal.prepare(observations, simulated.orbits)
    assert found.dropped_wrong_orbit == rows.size


def test_geostationary_satellites_under_each_others_names_are_dropped(shared):
    folder = shared / "data/2020-001"
    observations = stecal.read_observations(folder / "ALIC*", systems="C").isel(time=slice(240))
    names = [{"C01": "C03", "C03": "C01"}.get(sv, sv) for sv in observations.sv.values]
    with pytest.warns(stecal.DataWarning) as caught:
        stecal.prepare(observations.assign_coords(sv=names), folder / "WUM0MGXFIN_2020001*")
    assert any("BeiDou C01, C03 do not follow" in str(one.message) for one in caught)
