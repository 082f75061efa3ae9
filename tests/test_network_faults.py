"""A faulty station is named, and spoils no other."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from networks import member, members, solve, with_more_tec

import stecal
from stecal.network import _joint, _steps

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::stecal.DataWarning")


def scaled(station):
    return with_more_tec(station, 0.6 * station.truth.stec)


def drifting(station):
    truth = station.truth
    hours = (truth.time - truth.time[0]) / np.timedelta64(1, "h")
    return with_more_tec(station, 8 * hours + 0 * truth.stec)


def solve_with(stations, faults):
    observations = [
        faults[number](station) if number in faults else station.observations
        for number, station in enumerate(stations)
    ]
    return solve(stations, observations)


@cache
def solution_of(*numbers):
    return solve([member(number, hours=3) for number in numbers])


def assert_as_if_only(result, *numbers):
    expected = solution_of(*numbers)
    np.testing.assert_array_equal(result.stec.reindex_like(expected.stec), expected.stec)


@pytest.mark.parametrize("faults", [{0: drifting}, {3: scaled}, {0: scaled, 3: drifting}])
def test_stations_that_misfit_are_named_and_spoil_no_other(faults):
    names = ", ".join(f"NET{number}" for number in faults)
    with pytest.warns(stecal.DataWarning, match=f"^{names}: Its TEC does not fit.*alone"):
        result = solve_with(members(hours=3), faults)
    sound = [number for number in range(5) if number not in faults]
    expected = [len(sound) if number in sound else 1 for number in range(5)]
    assert result.network_stations.values.ravel().tolist() == expected
    assert_as_if_only(result, *sound)


def test_a_station_that_was_set_apart_moves_no_map():
    result, grid = solve_with(members(4, hours=3), {0: scaled}), {"latitude": -10, "longitude": -70}
    with pytest.warns(stecal.DataWarning, match="NET0.*no weight"):
        maps = stecal.map_tec(result, step=7200, **grid)
    xr.testing.assert_equal(
        maps, stecal.map_tec(result.drop_sel(station="NET0"), step=7200, **grid)
    )


@pytest.mark.parametrize("far_away", [0, 1])
def test_of_two_that_disagree_both_are_named_since_a_distant_third_is_no_witness(far_away):
    stations = members(2, hours=3) + far_away * [member(2, centre=(50.0, 100.0), hours=3)]
    with pytest.warns(stecal.DataWarning, match="^NET0, NET1: Its TEC does not fit"):
        result = solve_with(stations, {1: scaled})
    assert result.network_stations == 1
    assert_as_if_only(result, 0)


def test_a_misfit_that_is_found_too_late_is_still_named(monkeypatch):
    monkeypatch.setattr(_joint, "_MOST_ROUNDS", 1)
    with pytest.warns(stecal.DataWarning, match="^NET1: Its TEC does not fit.*was kept"):
        assert solve_with(members(3, hours=3), {1: scaled}).network_stations == 3


def test_an_unusable_station_is_named_and_left_out():
    def single_frequency(station):
        return station.observations.drop_vars(["C2W", "L2W", "L2Wlli"])

    stations = members(3, hours=3)
    with pytest.warns(stecal.DataWarning, match="NET0: This station was left out.*two freq"):
        result = solve_with(stations, {0: single_frequency})
    assert result.station.values.tolist() == ["NET1", "NET2"] and result.unusable_stations == "NET0"
    assert_as_if_only(result, 1, 2)
    with pytest.raises(stecal.InputError, match="No station can be calibrated"):
        solve_with(stations[:1], {0: single_frequency})


def test_a_station_that_breaks_its_neighbours_comparisons_is_alone_set_apart(monkeypatch):
    read_member = _steps.read_member

    def with_nan(station, **options):
        read, tracks = read_member(station, **options)
        if read.name == "NET0":  # the middle one, which is a neighbour of all
            read = read._replace(variance=np.nan * read.variance)
        return read, tracks

    monkeypatch.setattr(_steps, "read_member", with_nan)
    with pytest.warns(stecal.DataWarning, match="^NET0: It could not be compared"):
        result = solve(members(3, hours=3))
    monkeypatch.undo()
    assert_as_if_only(result, 0)
    assert_as_if_only(result, 1, 2)


def test_a_suspect_that_cannot_be_checked_is_set_apart(monkeypatch):
    def out_of_memory(stations, model):
        raise MemoryError

    monkeypatch.setattr(_joint, "blame", out_of_memory)
    with pytest.warns(stecal.DataWarning, match="It could not be compared.*MemoryError"):
        result = solve_with(members(2, hours=3), {1: scaled})
    assert_as_if_only(result, 0)


def test_a_station_that_fails_at_the_end_is_left_out_with_its_epochs(monkeypatch):
    stations = [member(0, hours=4), *members(3, hours=3)[1:]]
    whole, finish_station = solve(stations), _steps.finish_station

    def failing(member, *rest, **options):
        if member.name == "NET0":
            raise MemoryError
        return finish_station(member, *rest, **options)

    monkeypatch.setattr(_steps, "finish_station", failing)
    with pytest.warns(stecal.DataWarning, match="^NET0: This station was left out. MemoryError"):
        result = solve(stations)
    assert result.unusable_stations == "NET0" and result.sizes["time"] == 36
    others = whole.stec.drop_sel(station="NET0").dropna("time", how="all").dropna("sv", how="all")
    xr.testing.assert_equal(result.stec, others)
