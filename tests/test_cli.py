import inspect
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from batch_files import threaded_client

import stecal
from stecal.cli import _COMMANDS, _parser, main
from stecal.mapping import thin_shell
from stecal.synthetic import simulate


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The paths of a station's observations, its orbits, and its twin's observations."""
    folder = tmp_path_factory.mktemp("station")
    station = simulate(-35, -58, "2006-05-12T12:00", duration=7200, interval=60, twin=True)
    (observations,), orbits = station.write(folder)
    return str(observations), str(orbits), str(station.twin.write(folder)[0][0])


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and gives its status, output and lines of complaint."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main(list(map(str, arguments)))
        out, err = capsys.readouterr()
        return status, out, err.splitlines()

    return run


@pytest.fixture
def calibrate(run, files):
    return lambda *more: run("calibrate", files[0], "--orbits", files[1], "--method", "arc", *more)


@pytest.fixture(scope="module")
def saved(files, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "tec.nc"
    stecal.write_result(stecal.calibrate(*files[:2], method="satellite"), path)
    return path


def test_version_help_and_mistakes(run):
    assert run("--version") == (0, f"stecal {stecal.__version__}\n", [])
    status, out, _ = run()
    assert status == 2
    assert all(name in out for name in _COMMANDS)
    status, out, (error,) = run("calibrate", "x")
    assert (status, out) == (2, "")
    assert re.fullmatch(r"error: .*--orbits.* See stecal calibrate --help\.", error)


@pytest.mark.parametrize("name", _COMMANDS)
def test_the_examples_of_the_help_are_valid(run, name):
    status, out, _ = run(name, "--help")
    examples = out.partition("examples:\n")[2].strip().splitlines()
    assert status == 0
    assert {_parser().parse_args(shlex.split(line)[1:]).command for line in examples} == {name}


@pytest.mark.parametrize(
    ("command", "function", "count"),
    [("calibrate", stecal.calibrate, 5), ("batch", stecal.calibrate_many, 6)],
)
def test_the_help_gives_the_librarys_defaults(run, command, function, count):
    text = " ".join(run(command, "--help")[1].split())
    stated = re.findall(r"--([a-z-]+) [A-Z]+ (?:(?!--)[^(])*\(default: ([\de]+)\)", text)
    parameters = {}
    for one in (stecal.prepare, stecal.calibrate, function):
        parameters |= inspect.signature(one).parameters
    assert len(stated) == count
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    defaults["shell_height"] = inspect.signature(thin_shell).parameters["height"].default
    for option, value in stated:
        assert float(value) == defaults[option.replace("-", "_")], option


def test_calibrate_saves_what_the_library_gives(run, files):
    position = stecal.read_observations(files[0]).attrs["position"] + 1
    status, out, _ = run(
        *("calibrate", files[0][:-3] + "r*x", "--orbits", files[1], "-o", "tec.nc"),
        *("--systems", "G", "--elevation-mask", 20, "--shell-height", "350e3"),
        *("--signals", "G=C1C,C2W", "--max-gap", 200, "--min-arc", 600, "--roti-window", 900),
        *("--weighting", "plain", "--position", *position),
    )
    expected = stecal.calibrate(
        *files[:2],
        **{"elevation_mask": 20.0, "shell_height": 350e3, "position": position},
        **{"max_gap": 200.0, "min_arc": 600.0, "roti_window": 900.0, "weighting": "plain"},
    )
    assert status == 0
    xr.testing.assert_identical(stecal.read_result("tec.nc"), expected)
    assert "2006-05-12 12:00:00 to 2006-05-12 13:59:00 GPS time, every 60 s" in out
    assert f"{expected.sizes['sv']} GPS" in out
    assert f"{int(expected.stec.count()):,} observations" in out
    assert f"{expected.attrs['dropped_below_mask']:,} below the mask" in out
    assert f"median {float(expected.stec_std.median()):.2f} TECu" in out
    assert out.split()[-2:] == ["wrote", "tec.nc"]


def test_a_position_may_be_negative_with_an_exponent(calibrate):
    assert calibrate("-o", "tec.nc", "--position", "2.77172e6", "-4.43568e6", "-.363787E7")[0] == 0
    assert stecal.read_result("tec.nc").position.tolist() == [2771720, -4435680, -3637870]


def test_channels_outrank_the_header_but_not_the_observations(run, tmp_path):
    station = simulate(50, 4, "2020-01-01", duration=7200, interval=120, systems="R")
    (path,), orbits = station.write(tmp_path)
    arguments = "calibrate", path, "--orbits", orbits, "--method", "arc", "-o", "tec.nc"
    sv = station.truth.stec.count("time").idxmax().item()
    true = int(station.observations.channel.sel(sv=sv))
    for given in (true, -7 if true > 0 else 6):
        status, _, complaints = run(*arguments, "--channels", f"{sv.lower()}={given}")
        assert (status, stecal.read_result("tec.nc").channel.sel(sv=sv)) == (0, true)
        assert any(sv in line and "channel" in line for line in complaints) == (given != true)
    status, _, (error,) = run(*arguments, "--channels", "R10")
    assert status == 2 and "not like R10=-7" in error


def test_the_other_engine_gives_the_same(calibrate, monkeypatch):
    import georinex

    calls, parse = [], georinex.rinexobs
    monkeypatch.setattr(georinex, "rinexobs", lambda *a, **k: calls.append(a) or parse(*a, **k))
    assert (calibrate("-o", "native.nc")[0], calls) == (0, [])
    assert calibrate("-o", "other.nc", "--engine", "georinex")[0] == 0
    assert calls
    xr.testing.assert_equal(stecal.read_result("other.nc"), stecal.read_result("native.nc"))


def test_calibrate_writes_a_table_in_utc_and_a_figure(calibrate, tmp_path):
    assert calibrate("-o", "tec.CSV", "--utc", "--figure", "tec.pdf")[0] == 0
    assert pd.read_csv("tec.CSV").time_utc[0] == "2006-05-12T11:59:46Z"
    assert (tmp_path / "tec.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-o", "absent/tec.nc"], "no folder"),
        (["-o", "."], "is a folder"),
        (["-o", "tec.xlsx"], ".nc, .nc4 or .csv"),
        (["-o", "tec.nc", "--utc"], "always in GPS time"),
        (["-o", "tec.nc", "--figure", "tec.doc"], ".png, .pdf or .svg"),
        (["-o", "tec.nc", "--biases", "absent"], "No file matches"),
    ],
)
def test_paths_are_checked_before_the_work(calibrate, monkeypatch, tmp_path, arguments, cause):
    monkeypatch.setattr("stecal.cli._calibrate.calibrate", None)
    status, out, (error,) = calibrate(*arguments)
    assert (status, out, list(tmp_path.iterdir())) == (1, "", [])
    assert cause in error


def test_an_input_is_never_overwritten(calibrate, tmp_path):
    (tmp_path / "biases.csv").write_text("precious")
    status, _, (error,) = calibrate("--biases", "*.csv", "-o", tmp_path / "biases.csv")
    assert (status, (tmp_path / "biases.csv").read_text()) == (1, "precious")
    assert "one of the input files" in error


def test_remedies_name_options_rather_than_keywords(run, calibrate, files):
    (error,) = calibrate("-o", "tec.nc", "--method", "published")[2]
    assert error.startswith("error: --method published") and error.endswith("--biases.")
    assert "--shell-height is 350" in calibrate("-o", "tec.nc", "--shell-height", 350)[2][0]
    (error,) = run("calibrate", files[1], "--orbits", files[1], "-o", "tec.nc")[2]
    assert error.endswith("Pass it after --orbits.")
    status, _, complaints = calibrate("-o", "tec.nc", "--systems", "GE")
    assert status == 0
    assert re.match(r"warning: .*no orbits of Galileo.*--systems\.$", complaints[0])


def test_info_goes_on_past_bad_files(run, files, tmp_path):
    (tmp_path / "empty.rnx").touch()
    status, out, errors = run("info", "absent", "empty.rnx", files[0], files[1])
    assert (status, len(errors)) == (1, 2)
    assert "is a RINEX observation file" in out and "is an SP3 orbit file" in out
    assert run("info", files[1])[0] == 0


def test_plot_draws_beside_the_file(run, saved):
    assert run("plot", saved, "--dpi", 40) == (0, f"wrote {saved.with_suffix('.png')}\n", [])
    assert saved.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_plot_draws_one_panel_of_chosen_satellites(run, saved, tmp_path):
    first, second = stecal.read_result(saved).sv.values[:2]
    arguments = "--kind", "stec", "--satellites", first.lower(), "--local-time", "-o", "one.svg"
    assert run("plot", saved, *arguments)[0] == 0
    drawing = (tmp_path / "one.svg").read_text(encoding="utf-8")
    assert f'id="{first}"' in drawing and f'id="{second}"' not in drawing
    assert "Local mean time" in drawing
    assert run("plot", saved, "--kind", "pierce-points", "--satellites", "G")[0] == 0
    assert saved.with_name("tec-pierce-points.png").exists()


def test_plot_refuses_in_one_line(run, saved, files, monkeypatch):
    assert "not a netCDF file" in run("plot", files[0], "-o", "x.png")[2][0]
    assert "has no E," in run("plot", saved, "--satellites", "E")[2][0]
    assert "no time axis" in run("plot", saved, "--kind", "sky", "--local-time")[2][0]
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    advice = "error: Figures need matplotlib: pip install matplotlib"
    assert run("plot", saved) == (1, "", [advice])


def test_assess_prints_the_table_that_it_saves(run, files, tmp_path):
    status, out, _ = run(
        *("assess", files[0], "--orbits", files[1], "--colocated", files[2]),
        *("--methods", "satellite", "arc", "-o", "table.nc"),
    )
    table = xr.load_dataset("table.nc").sel({"method": "satellite"})
    row = next(line for line in out.splitlines() if line.startswith("  satellite "))
    expected = [*table.model_error.values, table.levelling_error, *table.combined_error.values]
    assert status == 0
    np.testing.assert_allclose(
        np.array(re.findall(r"-?[\d.]+", row.replace("+/-", "")), float), expected, atol=0.051
    )
    assert re.search(r"arc .* immune", out) and "TWIN, 10 m away" in out
    assert "only if the ionosphere is like its truth" in out and "plasmasphere" in out
    assert run("plot", "table.nc", "--dpi", 40)[0] == 0
    assert (tmp_path / "table.png").exists()


def test_batch_counts_outcomes_and_fails_if_one_did(run, files, tmp_path, no_cluster):
    arguments = "--orbits", files[1], "-o", "out", "--method", "arc", "--workers", 1
    status, out, _ = run("batch", files[0], *arguments)
    assert status == 0
    assert "1 station-day of 1 station, 2006-05-12" in out and "1 calibrated in this run" in out
    (tmp_path / "bad10010.06o").write_text("<html>Sign in</html>")
    status, out, _ = run("batch", files[0], "bad10010.06o", *arguments)
    assert status == 1
    assert "1 already up to date" in out and "web page" in out


def test_batch_runs_on_the_scheduler_that_is_named(run, files, tmp_path):
    arguments = "batch", files[0], "--orbits", files[1], "-o", "out", "--method", "arc"
    with threaded_client() as client:
        status, out, _ = run(*arguments, "--scheduler", client.scheduler.address, "--overlap", 60)
        assert "calibrate_block" in client.cluster.scheduler.task_prefixes
    assert status == 0 and "1 calibrated in this run" in out
    assert not (tmp_path / "out/.stecal/cluster.log").exists()
    assert stecal.read_result(tmp_path / "out/SIMU/SIMU_2006-05-12.nc").overlap == 60


def test_a_cluster_that_does_not_start_is_one_line(run, files, tmp_path, monkeypatch):
    (tmp_path / "distributed.py").write_text("raise SystemExit('Broken.')")
    pytest.importorskip("distributed")  # so that only the cluster's process finds the broken one
    monkeypatch.syspath_prepend(tmp_path)
    status, _, (error,) = run("batch", files[0], "--orbits", files[1], "-o", "out")
    assert status == 1 and "did not start" in error
    assert "Broken." in (tmp_path / "out/.stecal/cluster.log").read_text()


def test_the_demo_scores_the_result_that_it_saves(run, tmp_path):
    status, out, complaints = run("demo")
    folder = tmp_path / "stecal-demo"
    assert (status, complaints) == (0, [])
    assert "SIMULATED" in out
    assert (folder / "demo.png").read_bytes().startswith(b"\x89PNG")
    rms = dict(re.findall(r"^  (bayes|satellite|arc)\D+([\d.]+)", out, re.MULTILINE))
    assert float(rms["bayes"]) < 2.5 < float(rms["satellite"])

    first = stecal.read_result(folder / "tec.nc")
    again = next(line for line in out.splitlines() if line.startswith("  stecal calibrate"))
    assert run(*again.split()[1:])[0] == 0
    xr.testing.assert_equal(stecal.read_result(folder / "tec.nc"), first)


def test_the_demo_runs_without_matplotlib(run, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, out, _ = run("demo", "-o", "a/b")
    assert status == 0
    assert "pip install matplotlib" in out
    assert {path.suffix for path in (tmp_path / "a/b").iterdir()} == {".nc", ".rnx", ".sp3"}


def test_a_closed_pipe_ends_the_process_quietly(files):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "stecal", "info", files[1]]
    ended = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert ended.returncode != 0
    assert ended.stderr == b""
