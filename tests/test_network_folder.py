"""A network that is solved into a folder: the same numbers, however often it is stopped."""

import errno
import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr
from batch_files import unpack_kept
from networks import OFFSETS, rms

import stecal
from stecal.cli import main
from stecal.core import spool
from stecal.ionosphere import pool, pooling
from stecal.network import _joint, _steps
from stecal.synthetic import simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::stecal.DataWarning")

GRID = {"latitude": [38.0, 44.0], "longitude": [12.0], "step": 86400}
STEPS = ((_steps, "read_member"), (_joint, "condition"), (_steps, "finish_station"))


@pytest.fixture(scope="module")
def rinex(tmp_path_factory):
    """Two stations through a midnight, and one that is of no use."""
    folder = tmp_path_factory.mktemp("rinex")
    for number in range(3):
        options = {"duration": 7200, "interval": 300, "seed": number, "satellite_seed": 0}
        site = np.add((40, 10), OFFSETS[number])
        station = simulate(*site, "2020-03-20T23:00", name=f"NET{number}", **options)
        if number == 2:
            del station.observations["C2W"], station.observations["L2W"]
        station.write(folder)
    return folder


@pytest.fixture(scope="module")
def in_memory(rinex):
    return stecal.fit_ionosphere(rinex)


@pytest.fixture(scope="module")
def run(rinex, tmp_path_factory):
    """A fit, its folder, and that folder as a kill would have left it before each task."""
    folder, killed = tmp_path_factory.mktemp("run") / "out", []

    def copy(*_):
        killed.append(shutil.copytree(folder, folder.with_name(f"killed-{len(killed)}")))

    with pytest.MonkeyPatch.context() as monkeypatch:
        before_each_task(monkeypatch, copy)
        return stecal.fit_ionosphere(rinex, output=folder), folder, killed


def before_each_task(monkeypatch, action):
    for module, name in STEPS:

        def step(*arguments, name=name, original=getattr(module, name), **keywords):  # noqa: B008
            action(name)
            return original(*arguments, **keywords)

        monkeypatch.setattr(module, name, step)


@pytest.fixture
def tasks(run, monkeypatch):
    """The first letter of each task that is run."""
    letters = []
    before_each_task(monkeypatch, lambda name: letters.append(name[0]))
    return letters


def assert_same_tec(network, fitted):
    names = ["stec", "stec_std", "arc", "warnings"]
    xr.testing.assert_identical(network[names].compute(), fitted.results[names])


def test_it_is_lazy_and_has_the_numbers_of_a_run_in_memory(run, in_memory):
    fitted, folder, _ = run
    assert fitted.results.stec.chunks and fitted.results.unusable_stations == "NET2"
    assert len(list(folder.glob("*/*.nc"))) == 4 and not (folder / ".stecal/work").exists()
    xr.testing.assert_identical(fitted.results.compute(), in_memory.results)
    xr.testing.assert_identical(fitted.map(**GRID), in_memory.map(**GRID))


def test_a_finished_folder_is_not_solved_again_even_if_all_is_moved(run, rinex, tasks, tmp_path):
    moved = shutil.copytree(rinex, tmp_path / "rinex")
    output = shutil.copytree(run[1], moved / "out")
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.delattr(_steps, "fit_days")
        with pytest.warns(stecal.DataWarning, match="NET2: This station was left out"):
            again = stecal.fit_ionosphere(moved, output=output, elevation_mask=10)
    assert not tasks and repr(again) == repr(run[0])


@pytest.mark.parametrize(("kill", "left"), [(1, "rrccff"), (4, "rcff"), (6, "rf")])
def test_a_killed_run_does_only_what_is_left(run, rinex, in_memory, tasks, tmp_path, kill, left):
    """The station that failed is always tried again."""
    folder = shutil.copytree(run[2][kill], tmp_path / "out")
    assert_same_tec(stecal.calibrate_network(rinex, output=folder), in_memory)
    assert "".join(tasks) == left


def test_damaged_work_is_done_again(run, rinex, in_memory, tmp_path):
    folder = shutil.copytree(run[2][6], tmp_path / "out")
    for path in [*sorted(folder.glob(".stecal/work/*"))[::2], *folder.glob("NET0/*21.nc")]:
        path.write_bytes(path.read_bytes().replace(b"A", b"B"))
    assert_same_tec(stecal.calibrate_network(rinex, output=folder), in_memory)


def test_a_part_of_a_network_does_not_pass_for_the_whole(run, tmp_path):
    with pytest.warns(stecal.DataWarning, match="unfinished"):
        assert stecal.open_results(run[2][6]).station.values.tolist() == ["NET0"]
    shutil.rmtree(shutil.copytree(run[1], tmp_path / "out") / "NET1")
    with pytest.warns(stecal.DataWarning, match="lost 2 of its results"):
        stecal.open_results(tmp_path / "out")


def test_a_full_disk_stops_the_run_and_a_mischance_is_made_good(run, rinex, in_memory, tmp_path):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    folder = shutil.copytree(run[2][6], tmp_path / "out")
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr("stecal.batch._store.write_result", full)
        with pytest.raises(stecal.InputError, match=f"Cannot write.*{os.strerror(errno.ENOSPC)}"):
            stecal.calibrate_network(rinex, output=folder)
        monkeypatch.setattr(_steps, "finish_station", full)
        assert stecal.calibrate_network(rinex, output=folder).unusable_stations == "NET1\nNET2"
    assert_same_tec(stecal.calibrate_network(rinex, output=folder), in_memory)


@pytest.mark.parametrize("finished", [True, False])
def test_a_folder_of_other_inputs_or_options_is_refused_and_kept(run, rinex, tmp_path, finished):
    folder = shutil.copytree(run[1] if finished else run[2][1], tmp_path / "out")
    before = (folder / "network.json").read_bytes()
    edited = shutil.copytree(rinex, tmp_path / "edited")
    path = next(edited.glob("NET1*.rnx"))
    path.write_text(path.read_text().replace("MEASUREMENTS", "measurements"))
    orbits = stecal.read_orbits(next(rinex.glob("*.sp3")))
    for what, other in (
        ("options", {"elevation_mask": 15}),
        ("options", {"method": stecal.BayesMethod(stecal.Prior(levelling_std=0.123))}),
        ("observations", {"observations": edited}),
        ("observations", {"observations": rinex / "NET0*.rnx"}),
        ("orbits", {"orbits": orbits.isel({next(iter(orbits.dims)): slice(1, None)})}),
    ):
        with pytest.raises(stecal.InputError, match=f"differs from this one in its {what},"):
            stecal.calibrate_network(
                **{"observations": rinex, "orbits": rinex} | other, output=folder
            )
    assert (folder / "network.json").read_bytes() == before


def test_a_batch_and_a_network_never_share_a_folder(run, rinex, tmp_path):
    folder = shutil.copytree(run[1], tmp_path / "out")
    with pytest.raises(stecal.InputError, match="holds a network's results"):
        stecal.calibrate_many(rinex, rinex, folder)
    (folder / "network.json").write_text('{"network_format": 99}')
    with pytest.raises(stecal.InputError, match="Upgrade stecal"):
        stecal.open_results(folder)
    (folder / "network.json").unlink()
    with pytest.raises(stecal.InputError, match="no network's"):
        stecal.calibrate_network(rinex, output=folder)


def test_the_command_maps_and_exports_from_its_folder(run, rinex, in_memory, tmp_path, capsys):
    words = [rinex, "-o", shutil.copytree(run[1], tmp_path / "out"), "--step", 7200]
    words += ["--ionex", tmp_path / "net.20i", "--sinex", tmp_path / "net.bia"]
    assert main(["network", *map(str, words)]) == 0
    assert capsys.readouterr().out.count("joint") == 2
    maps = stecal.read_ionex(tmp_path / "net.20i")
    xr.testing.assert_allclose(maps, in_memory.map(step=7200).reindex_like(maps), atol=0.051)
    stecal.write_biases(in_memory.results, tmp_path / "memory.bia")
    ours, theirs = (stecal.read_biases(tmp_path / name) for name in ("net.bia", "memory.bia"))
    xr.testing.assert_equal(ours, theirs)


def test_a_folder_of_format_1_opens_and_is_mapped(tmp_path):
    """It holds an hour of two stations under Chapman(20, diurnal=0)."""
    unpack_kept("network-1.tar.gz", tmp_path)
    network = stecal.open_results(tmp_path / "network")
    assert json.loads((tmp_path / "network/network.json").read_text())["network_format"] == 1
    assert network.network_stations == 2 and network.unusable_stations == ""
    assert network.stec.count(["time", "sv"]).values.tolist() == [111, 113]
    maps = stecal.map_tec(network, latitude=[43], longitude=[12], step=3600)
    assert rms(maps.vtec - 20) < 2


def test_a_fit_that_lies_on_the_disk_answers_alike(run, rinex, in_memory, monkeypatch, tmp_path):
    monkeypatch.setattr(spool, "_MOST_IN_MEMORY", 100)
    monkeypatch.setattr(spool, "_BLOCK", 50)
    large = stecal.fit_ionosphere(rinex, output=run[1])
    assert not large._pool.samples.tec.flags.writeable and repr(large) == repr(in_memory)
    expected = in_memory.map(step=86400)
    xr.testing.assert_identical(large.map(step=86400), expected)

    # As if the network were dense, so that only the nearest samples and some states are read.
    monkeypatch.setattr(pool, "_MOST_AROUND", 0)
    monkeypatch.setattr(pool, "_GREATEST_LAG", 2.0)
    monkeypatch.setattr(pooling, "_CROWDED_HOUR", 0)
    thinned = stecal.fit_ionosphere(rinex, output=run[1])
    hour = large._pool.details.hours[100]
    assert thinned._pool.around(hour)[2].size < 0.6 * large._pool.samples.tec.size
    assert thinned._pool.state.misfit.size < 0.8 * large._pool.state.misfit.size
    assert 0 < rms((thinned.map(step=86400).vtec - expected.vtec) / expected.vtec_std) < 0.1
