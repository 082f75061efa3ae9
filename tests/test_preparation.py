import numpy as np
import pytest
import xarray as xr
from orbit_files import Orbit, navigation
from stations import station

import stecal
from stecal import DataWarning, InputError, prepare
from stecal.preparation import check_options
from stecal.synthetic import simulate


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return station(hours=2, systems="GE").write(tmp_path_factory.mktemp("station"))


def test_files_and_datasets_give_the_same_tracks(files):
    simulated = station(hours=2, systems="GE")
    from_files, from_datasets = prepare(*files), prepare(simulated.observations, simulated.orbits)
    xr.testing.assert_allclose(from_files, from_datasets, atol=1e-6)
    assert from_files.systems == "GE"
    assert from_files.sv.values.tolist() == sorted(from_files.sv.values)


def test_the_levelled_phase_is_the_truth_plus_the_code_biases(files):
    truth = station(hours=2, systems="GE").truth
    error = prepare(*files).levelled_tec - truth.stec - truth.satellite_bias - truth.receiver_bias
    assert abs(error).median() < 0.8


def test_every_observation_is_kept_or_counted(files):
    tracks = prepare(*files)
    dropped = sum(count for name, count in tracks.attrs.items() if name.startswith("dropped_"))
    recorded = station(hours=2, systems="GE").observations.C1C.count()
    assert tracks.levelled_tec.count() + dropped == recorded


def test_position_is_used_as_given(files):
    position = np.add(station(hours=2, systems="GE").observations.position, [50e3, 0, 0])
    tracks = prepare(*files, position=position)
    np.testing.assert_array_equal(tracks.position, position)
    assert tracks.position_source == "argument"


def test_systems_without_orbits_or_observations(files):
    with pytest.warns(DataWarning, match="no orbits of GLONASS"):
        assert prepare(*files, systems="GR").systems == "G"
    with pytest.raises(InputError, match="no orbits of GLONASS, only of GPS, Galileo"):
        prepare(*files, systems="R")
    with pytest.warns(DataWarning, match="no dual-frequency observations of Galileo"):
        prepare(station(hours=2).observations, files[1], systems="GE")


def test_orbits_that_were_passed_over_are_not_reported_as_missing(tmp_path):
    path = tmp_path / "mixed.rnx"
    path.write_text(navigation([Orbit("G01").record(0), Orbit("E05").record(0)]))
    with pytest.raises(InputError) as refusal:
        prepare(station(hours=2).observations, path, systems="E")
    assert "Galileo" in str(refusal.value)
    assert "no orbits" not in str(refusal.value)


def test_orbits_of_another_day(files):
    other = simulate(0, 0, "2020-03-25", duration=3600, interval=300)
    with pytest.raises(InputError, match=r"no orbit for any observation.*2020-03-25.*2020-03-20"):
        prepare(files[0], other.orbits)


def test_orbits_that_end_early_drop_the_rest_with_a_warning():
    with pytest.warns(DataWarning, match="no orbit for"):
        tracks = prepare(station().observations, station(hours=2).orbits)
    assert tracks.dropped_no_orbit > 0
    assert tracks.levelled_tec.sel(time=slice("2020-03-20T06", None)).count() == 0


def test_single_frequency():
    simulated = station(hours=2)
    with pytest.raises(InputError, match="two frequencies"):
        prepare(simulated.observations[["C1C", "L1C"]], simulated.orbits)


def test_too_short():
    simulated = station(hours=2)
    with pytest.warns(DataWarning), pytest.raises(InputError, match="longer span"):
        prepare(simulated.observations.isel(time=slice(0, 2)), simulated.orbits)


def test_swapped_arguments(files):
    with pytest.raises(InputError, match=r"SIMU.*observation"):
        prepare(files[1], files[0])
    with pytest.raises(InputError, match="read_orbits"):
        prepare(stecal.read_orbits(files[1]), stecal.read_observations(files[0]))


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("weighting", "flat"),
        ("engine", "teqc"),
        ("max_gap", 0),
        ("max_gap", "150"),
        ("min_arc", float("nan")),
        ("signals", {"G": "C1C"}),
        ("signals", "C1C C2W"),
        ("channels", {"R01": 99}),
        ("channels", [1]),
        ("systems", "GX"),
        ("elevation_mask", 90),
        ("elevation_mask", None),
        ("shell_height", 450),
        ("mapping", "thin"),
        ("position", (50.8, 4.4, 100)),
    ],
)
def test_a_bad_option_is_refused_before_any_file_is_opened(option, value):
    with pytest.raises(InputError, match=option.rstrip("s")):
        check_options(**{option: value})
    with pytest.raises(InputError, match=option.rstrip("s")):
        prepare("absent.obs", "absent.sp3", **{option: value})


def test_the_tracks_say_whether_the_mapping_was_chosen(files):
    default, chosen = prepare(*files), prepare(*files, shell_height=450e3)
    assert (default.mapping_source, chosen.mapping_source) == ("default", "argument")
    xr.testing.assert_equal(default, chosen)


def test_a_system_without_orbits_is_named_and_counted_though_not_read(files):
    observations, orbits = station(hours=2, systems="GE").observations, station(hours=2).orbits
    galileo = observations.C5Q.count()
    for source in (observations, files[0]):
        with pytest.warns(DataWarning, match=f"no orbits of Galileo.* {galileo.item()} observ"):
            assert prepare(source, orbits).dropped_no_orbit == galileo
    assert prepare(observations, orbits, systems="G").dropped_no_orbit == 0
    with pytest.raises(InputError, match=r"of Galileo alone.* no orbits of Galileo"):
        prepare(observations.sel(sv=slice("E01", "E99")), orbits)


def test_the_true_cause_is_given_for_a_lost_system_and_for_a_refusal():
    simulated = station(hours=2, systems="GE")
    observations = simulated.observations
    with pytest.warns(DataWarning, match=r"Galileo E\d\d.* lack a code and a phase on two"):
        prepare(observations.drop_vars("L5Q"), simulated.orbits)
    apart = observations.assign(C2W=observations.C2W + 3e5)
    with pytest.warns(DataWarning, match=r"GPS G\d\d.* codes differ by over 1000 m"):
        prepare(apart, simulated.orbits)
    with pytest.raises(InputError, match="codes differ by over 1000 m"):
        prepare(apart, simulated.orbits, systems="G")
