import numpy as np
import pytest
import xarray as xr
from batch_files import threaded_client
from networks import errors, member, members, network, rms, solve

import stecal
from stecal._results import each_station
from stecal.cli import main
from stecal.network import _neighbours
from stecal.network._biases import share_biases
from stecal.network._conditional import condition
from stecal.network._members import read_member
from stecal.network._neighbours import choose_neighbours
from stecal.signals import SPEED_OF_LIGHT, frequency, metres_per_tecu

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::stecal.DataWarning")


def with_more_tec(station, tec):
    """The observations of a GPS station whose codes and phases all show some more TEC."""
    observations = station.observations.copy()
    for signal in ("1C", "2W"):
        carrier = frequency("G", int(signal[0]))
        delay = metres_per_tecu(np.inf, carrier) * tec
        observations[f"C{signal}"] = observations[f"C{signal}"] + delay
        observations[f"L{signal}"] = observations[f"L{signal}"] - delay * carrier / SPEED_OF_LIGHT
    return observations


def test_the_joint_solution_beats_the_stations_alone_and_knows_its_error():
    alone = [stecal.calibrate(s.observations, s.orbits).stec - s.truth.stec for s in members()]
    joint = errors(network(), members())
    assert rms(*joint) < 0.75 * rms(*alone)
    for error in joint:
        assert (
            abs(error) < 1.96 * network().stec_std.sel(station=error.station)
        ).sum() > 0.9 * error.count()
    assert network().stec_std.median() < 2
    assert network().network_stations == 5


def test_it_has_the_layout_of_opened_results_and_survives_a_file(tmp_path):
    result = network()
    assert result.stec.dims == result.vtec_std.dims == ("station", "time", "sv")
    assert result.latitude.dims == ("station", "day")
    assert stecal.to_table(result).groupby("arc")[["station", "sv"]].nunique().max().max() == 1
    np.testing.assert_array_equal(result.vtec, result.stec / result.mapping)
    stecal.write_result(result, tmp_path / "net.nc")
    xr.testing.assert_equal(stecal.read_result(tmp_path / "net.nc"), result)


def test_one_station_gives_what_calibrate_gives():
    (single,) = each_station(solve(members(1), elevation_mask=15))
    alone = stecal.calibrate(member(0).observations, member(0).orbits, elevation_mask=15)
    for name in alone.data_vars:
        np.testing.assert_array_equal(single[name], alone[name])


def test_neither_the_order_nor_dask_changes_it():
    with threaded_client(2) as client:
        xr.testing.assert_identical(solve(members()[::-1], client=client), network())


def test_the_conditionals_of_all_earlier_stations_sum_to_the_joint_normal_equations():
    """With equal backgrounds, the product of conditionals is exact in any order."""
    prior = stecal.Prior()
    read = [
        read_member((f"{n}", s.observations), s.orbits, prior, {})[0]
        for n, s in enumerate(members(2, hours=3))
    ]
    for number, one in enumerate(read):
        state = one.state._replace(
            layer_tec=0 * one.state.layer_tec + 20, inflation=0 * one.state.inflation + 1
        )
        samples = one.problem.samples._replace(roughness=0 * one.state.inflation + 0.05)
        read[number] = one._replace(state=state, problem=one.problem._replace(samples=samples))
    groups, count = share_biases(read)
    first, second = zip(read, groups, strict=True)

    def total(*conditionals):
        matrix = np.zeros((8 + count, 8 + count))
        for biases, part, _ in conditionals:
            unknowns = np.append(np.arange(8), 8 + biases)
            matrix[np.ix_(unknowns, unknowns)] += part
        return matrix

    forward = total(condition([first], prior), condition([first, second], prior))
    backward = total(condition([second], prior), condition([second, first], prior))
    np.testing.assert_allclose(forward, backward, atol=1e-5 * np.abs(forward).max())


@pytest.mark.parametrize("centre", [(5.0, 178.0), (82.0, 0.0)])
def test_across_the_date_line_and_a_pole(centre):
    stations = members(3, centre=centre)
    result = solve(stations)
    assert rms(*errors(result, stations)) < min(2, 2 * result.stec_std.median())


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


@pytest.mark.parametrize("faulty", [0, 3])
@pytest.mark.parametrize("fault", ["scaled", "drifting"])
def test_a_faulty_station_is_named_and_spoils_no_other(fault, faulty):
    stations, truth = members(), member(faulty).truth
    hours = (truth.time - truth.time[0]) / np.timedelta64(1, "h")
    extra = 0.5 * truth.stec if fault == "scaled" else 4 * hours + 0 * truth.stec
    observations = [station.observations for station in stations]
    observations[faulty] = with_more_tec(member(faulty), extra)
    with pytest.warns(stecal.DataWarning, match=f"^NET{faulty}: Its TEC does not fit"):
        result = solve(stations, observations)
    assert result.network_stations.values.ravel().tolist() == [
        1 if n == faulty else 4 for n in range(5)
    ]
    without = solve(stations[:faulty] + stations[faulty + 1 :])
    assert rms(result.stec - without.stec) < 1e-6


def test_an_unusable_station_is_named_and_left_out():
    observations = [station.observations for station in members(3)]
    observations[1] = observations[1].drop_vars(["C2W", "L2W", "L2Wlli"])
    with pytest.warns(stecal.DataWarning, match="NET1: This station was left out.*two freq"):
        result = solve(members(3), observations)
    assert result.station.values.tolist() == ["NET0", "NET2"] and result.unusable_stations == "NET1"
    with pytest.raises(stecal.InputError, match="No station can be calibrated"):
        solve(members(1), observations[1:2])


def test_namesakes_stay_apart():
    observations = [station.observations.assign_attrs(station="SAME") for station in members(2)]
    assert solve(members(2), observations).station.values.tolist() == ["SAME", "SAME 2"]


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
    for station in members(3, hours=4):
        station.write(tmp_path / "rinex")
    outputs = [tmp_path / f"net.{ending}" for ending in ("nc", "inx", "bia", "png")]
    flags = zip(("-o", "--ionex", "--sinex", "--figure"), outputs, strict=True)
    words = [tmp_path / "rinex", "--orbits", tmp_path / "rinex", "--step", 7200, *sum(flags, ())]
    assert main(["network", *map(str, words)]) == 0
    assert "3 stations" in capsys.readouterr().out and outputs[3].stat().st_size > 10_000

    saved, maps = stecal.read_result(outputs[0]), stecal.read_ionex(outputs[1])
    xr.testing.assert_allclose(
        maps, stecal.map_tec(saved, step=7200).reindex_like(maps), atol=0.051
    )
    other = member(3, hours=4)
    tracks = stecal.prepare(other.observations, other.orbits, biases=outputs[2])
    assert (tracks.published_satellite_bias - other.truth.satellite_bias).std() < 1
