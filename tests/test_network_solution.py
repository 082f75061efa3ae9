import numpy as np
import pytest
import xarray as xr
from batch_files import threaded_client
from networks import OFFSETS, coverage, draws, errors, member, members, network, rms, solve

import stecal
from stecal.cli import main
from stecal.ionosphere.background import Conditions
from stecal.ionosphere.model import SHARED
from stecal.network import _neighbours
from stecal.network._biases import share_biases
from stecal.network._conditional import condition
from stecal.network._members import read_member
from stecal.network._neighbours import choose_neighbours
from stecal.results import each_station
from stecal.synthetic import Chapman, Plasmasphere, simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::stecal.DataWarning")


def test_the_joint_solution_beats_the_stations_alone():
    joint, alone = [], []
    for _, stations, result in draws():
        joint.append(errors(result, stations))
        alone.append(
            [stecal.calibrate(s.observations, s.orbits).stec - s.truth.stec for s in stations]
        )
    squares = np.array([[rms(*draw) ** 2 for draw in method] for method in (joint, alone)])
    assert squares[0].sum() < 0.8**2 * squares[1].sum()
    without_each_draw = squares.sum(axis=1, keepdims=True) - squares
    assert (without_each_draw[0] < without_each_draw[1]).all()


def in_stds(result, stations):
    return [e / result.stec_std.sel(station=e.station) for e in errors(result, stations)]


def test_it_knows_its_error():
    assert coverage([z for _, stations, result in draws() for z in in_stds(result, stations)]) > 0.9
    # These skies have the model's own profile, and no TEC that is alike in all directions.
    method = stecal.BayesMethod(stecal.Prior(least_level_size=0, isotropic_std=0))
    scaled = [z for _, own, _ in draws() for z in in_stds(solve(own, method=method), own)]
    # The bars still allow for the waves of a real sky, which these lack.
    assert 0.4 < rms(*scaled) < 1.2 and coverage(scaled) > 0.9


def test_many_stations_do_not_make_it_sure_of_the_level_under_an_unforeseen_topside():
    truth = Chapman(35, 300e3, diurnal=0.5) + Chapman(25, 800e3, 250e3, diurnal=0.5)
    options = {"duration": 12 * 3600, "interval": 300, "truth_step": 300, "satellite_seed": 0}
    stations = [
        simulate(*site, "2020-03-20", truth=truth + Plasmasphere(), name=f"N{n}", seed=n, **options)
        for n, site in enumerate(np.add((40, 10), OFFSETS[:4]))
    ]
    trusting = stecal.BayesMethod(stecal.Prior(least_level_size=0))
    assert coverage(in_stds(solve(stations, method=trusting), stations)) < 0.5
    assert coverage(in_stds(solve(stations), stations)) > 0.9


def test_a_smooth_sky_does_not_make_it_sure_of_a_wrong_level():
    """At the magnetic equator the simulated plasmasphere is least like the model's."""
    assert coverage(in_stds(network(), members())) > 0.9


def test_it_has_the_layout_of_opened_results_and_survives_a_file(tmp_path):
    result = network()
    assert result.stec.dims == result.vtec_std.dims == ("station", "time", "sv")
    assert result.latitude.dims == ("station", "day") and result.network_stations == 5
    assert stecal.to_table(result).groupby("arc")[["station", "sv"]].nunique().max().max() == 1
    np.testing.assert_array_equal(result.vtec, result.stec / result.mapping)
    stecal.write_result(result, tmp_path / "net.nc")
    xr.testing.assert_equal(stecal.read_result(tmp_path / "net.nc"), result)


def test_one_station_gives_what_calibrate_gives():
    (single,) = each_station(solve(members(1), elevation_mask=15))
    alone = stecal.calibrate(member(0).observations, member(0).orbits, elevation_mask=15)
    for name in alone.data_vars:
        np.testing.assert_array_equal(single[name], alone[name])
    for name in alone.attrs:
        np.testing.assert_equal(single.attrs[name], alone.attrs[name], err_msg=name)


def test_neither_the_order_nor_dask_changes_it():
    stations = members(3, hours=3)
    with threaded_client(2) as client:
        xr.testing.assert_identical(solve(stations[::-1], client=client), solve(stations))


def test_the_conditionals_of_all_earlier_stations_sum_to_the_joint_normal_equations():
    """With equal backgrounds, the product of conditionals is exact in any order."""
    model = stecal.IonosphereModel()
    read = [
        read_member((f"{n}", s.observations), s.orbits, model, {})[0]
        for n, s in enumerate(members(2, hours=3))
    ]
    for number, one in enumerate(read):
        content, roughness, amplitudes = map(np.ones_like, one.state.conditions)
        state = one.state._replace(conditions=Conditions(20 * content, roughness / 20, amplitudes))
        read[number] = one._replace(state=state)
    groups, count = share_biases(read)
    first, second = zip(read, groups, strict=True)

    first_bias = len(SHARED) + 1

    def total(*conditionals):
        matrix = np.zeros((first_bias + count, first_bias + count))
        for biases, part, _ in conditionals:
            unknowns = np.append(np.arange(first_bias), first_bias + biases)
            matrix[np.ix_(unknowns, unknowns)] += part
        return matrix

    forward = total(condition([first], model), condition([first, second], model))
    backward = total(condition([second], model), condition([second, first], model))
    # The rough fields' covariances are in single precision.
    np.testing.assert_allclose(forward, backward, atol=3e-5 * np.abs(forward).max())


@pytest.mark.parametrize("centre", [(5.0, 178.0), (82.0, 0.0)])
def test_across_the_date_line_and_a_pole(centre):
    stations = members(3, centre=centre, hours=6)
    result = solve(stations)
    error = xr.concat(errors(result, stations), "station", join="outer")
    assert result.network_stations == 3 and error.std() < 0.3
    assert abs(error.mean()) < min(2, 2 * result.stec_std.median())


def test_mixed_samplings_systems_and_spans_twenty_kilometres_or_a_world_apart():
    far = member(2, centre=(50.0, 100.0))
    stations = [member(0, systems="GR"), member(5, interval=120.0, systems="GRE", hours=5), far]
    result = solve(stations)
    assert result.network_stations == 3
    for error in errors(result, stations):
        assert rms(error) < 2.5 * result.stec_std.sel(station=error.station).median() < 6
    near = result.stec.sel(station="NET0") - result.stec.sel(station="NET5")
    assert abs(near.mean()) < 0.2


def test_a_receiver_that_sees_the_satellites_differently_spoils_nothing():
    stations = [*members(4), member(4, satellite_seed=7)]
    result = solve(stations)
    assert rms((result.stec - network().stec).isel(station=slice(4))) < 0.25
    assert rms(errors(result, stations)[-1]) < 1.5


def test_datasets_are_sorted_into_stations_and_named_as_their_files_would_be():
    first, second, third = (station.observations.copy() for station in members(3, hours=3))
    del third.attrs["station"]  # as from georinex
    third.attrs = {"filename": "abcd0800.20o", "position": third.position}
    observations = [
        second.assign_attrs(station="SAME"),
        first.isel(time=slice(18)).assign_attrs(station="SAME"),
        first.isel(time=slice(18, None)).assign_attrs(station="same", receiver="ANOTHER"),
        third,
    ]
    result = stecal.calibrate_network(iter(observations), member(0).orbits, systems=iter("G"))
    names = ["ABCD", "SAME 10.000S 70.000W", "SAME 4.000S 65.000W"]
    assert result.station.values.tolist() == names and result.network_stations == 3
    assert result.receiver_number.sel(station=names[1]).max() == 1


def test_datasets_take_their_orbits_from_a_folder(tmp_path):
    stations = members(2, hours=3)
    stations[0].write(tmp_path / "day")
    (tmp_path / "notes.txt").write_text("no data")
    (tmp_path / ".partial.sp3").write_text("#d")
    result = stecal.calibrate_network([station.observations for station in stations], tmp_path)
    assert rms(result.stec - solve(stations).stec) < 0.01


def test_a_warning_that_concerns_every_station_is_given_once():
    with pytest.warns(stecal.DataWarning) as caught:
        solve(members(2, hours=3))
    assert [str(warning.message)[:23] for warning in caught] == ["NET0, NET1: roti is NaN"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "arc"}, "needs the 3-D model"),
        ({"weighting": "flat"}, "weighting"),
        ({"roti_window": -1}, "ROTI"),
        ({"client": 4}, "client"),
        ({"position": [6378e3, 0, 0]}, "one station's"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(stecal.InputError, match=cause):
        solve(members(2), **options)


def test_each_station_is_the_farthest_from_those_before_and_leans_on_the_nearest():
    latitude, longitude = np.random.default_rng(0).uniform(-5, 5, (2, 40))
    neighbours = choose_neighbours(latitude, longitude)
    order = list(neighbours)
    assert sorted(order) == list(range(40))
    apart = np.hypot(latitude[:, None] - latitude, longitude[:, None] - longitude)
    gaps = [apart[station, order[:place]].min() for place, station in enumerate(order) if place]
    assert (np.diff(gaps) < 0.02).all()
    last = order[-1]
    assert set(neighbours[last]) == set(np.argsort(apart[last])[1 : 1 + _neighbours._NEIGHBOURS])


def test_the_command_writes_a_network_and_biases_that_serve_another_station(tmp_path, capsys):
    for station in members(3, hours=3):
        station.write(tmp_path / "rinex")
    outputs = [tmp_path / f"net.{ending}" for ending in ("nc", "inx", "bia", "png")]
    flags = zip(("-o", "--ionex", "--sinex", "--figure"), outputs, strict=True)
    words = [tmp_path / "rinex", "--orbits", tmp_path / "rinex", "--step", 7200, *sum(flags, ())]
    assert main(["network", *map(str, words)]) == 0
    summary = capsys.readouterr().out
    assert "3 stations" in summary and summary.count("joint") == 3
    assert outputs[3].stat().st_size > 10_000

    saved, maps = stecal.read_result(outputs[0]), stecal.read_ionex(outputs[1])
    xr.testing.assert_allclose(
        maps, stecal.map_tec(saved, step=7200).reindex_like(maps), atol=0.051
    )
    other = member(3, hours=3)
    tracks = stecal.prepare(other.observations, other.orbits, biases=outputs[2])
    assert (tracks.published_satellite_bias - other.truth.satellite_bias).std() < 1
