"""The manual: its code runs and gives what it says, and its lists are complete.

The gallery's scripts run once, in the manual's build, and hold their own assertions.
"""

import importlib
import inspect
import pydoc
import re
import shlex
import textwrap
from pathlib import Path

import pytest
import xarray as xr
from public_interface import command_line

import stecal
from stecal.cli import _parser

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"


def page(name):
    return (DOCS / f"{name}.rst").read_text(encoding="utf-8")


def literals(text):
    """The names set in code type, without their dimensions."""
    return set(re.findall(r"``(\w+)(?:\([\w, ]+\))?``", text))


@pytest.fixture(scope="module")
def pyplot():
    pytest.importorskip("matplotlib").use("agg")
    module = importlib.import_module("matplotlib.pyplot")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "show", lambda: None)
        yield
    module.close("all")


def run_page(name, folder):
    """The names that a page's code leaves behind, and the folder that it ran in."""
    blocks = re.findall(r"code-block:: python\n((?:\n| {3}.*\n)+)", page(name))
    names = {"folder": folder}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        exec(textwrap.dedent("".join(blocks)), names)
    return names


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory, pyplot):
    return run_page("tutorial", tmp_path_factory.mktemp("tutorial"))


def test_the_tutorial_recovers_the_truth_and_saves_it(tutorial):
    tec, folder = tutorial["tec"], tutorial["folder"]
    assert float((tutorial["error"] ** 2).mean() ** 0.5) < 2 * float(tec.stec_std.median()) < 6
    xr.testing.assert_identical(stecal.read_result(folder / "tec.nc"), tec)
    assert (folder / "overview.png").stat().st_size > 0
    assert tutorial["classic"].attrs["shell_height"] == 350e3


def test_the_page_on_networks_runs(tmp_path, pyplot):
    options = {"duration": 7200, "interval": 120, "satellite_seed": 0}
    for seed, site in enumerate([(-10, -70), (-14, -66)]):
        station = stecal.synthetic.simulate(
            *site, "2020-03-20T14:00", name=f"SIM{seed}", seed=seed, **options
        )
        station.write(tmp_path / "rinex")
    names = run_page("networks", tmp_path)
    assert stecal.read_ionex(tmp_path / "netw0800.20i").sizes["time"] == 3
    assert (names["rays"].stec.diff("ray") < 0).all()
    with pytest.raises(stecal.InputError, match=r"not FittedIonosphere\. Pass its \.results"):
        stecal.plot.overview(names["fitted"])


def test_the_page_on_the_default_method_runs(tmp_path):
    assert run_page("bayes", tmp_path)["after_a_storm"].prior.plasmasphere_size == 0.4


def test_the_conventions_name_everything_in_a_result_and_in_tracks(tutorial):
    station = tutorial["station"]
    tracks = stecal.prepare(station.observations, station.orbits)
    for dataset in (tutorial["tec"], tutorial["classic"], tracks):
        assert {*dataset.variables, *dataset.attrs} - literals(page("conventions")) == set()


def test_the_api_lists_every_public_name_and_no_other():
    listed = []
    for module, text in re.findall(r"module:: (\S+)(.*?)(?=\.\. module::|\Z)", page("api"), re.S):
        names = re.findall(r"^ {3}(\w+)$", text, re.M)
        listed += [(module, name) for name in names]

    public = set()
    for name in set(stecal.__all__) - {"__version__"}:
        if inspect.ismodule(module := getattr(stecal, name)):
            # What the top level exports too is listed once, there.
            own = [n for n in module.__all__ if getattr(stecal, n, None) is not getattr(module, n)]
            public |= {(module.__name__, n) for n in own}
        else:
            public.add(("stecal", name))
    assert sorted(listed) == sorted(public)


def test_every_command_is_in_the_manual_and_takes_the_options_shown():
    text = "".join(path.read_text(encoding="utf-8") for path in DOCS.glob("*.rst"))
    parser = _parser()
    for line in re.findall(r"^ +\$ stecal (.*)", text.replace("\\\n", ""), re.M):
        parser.parse_args(shlex.split(line, comments=True))  # exits at a wrong option
    commands = {flag.split()[1] for flag in command_line() if flag.count(" ") > 1}
    assert commands - literals(page("command-line")) == set()


def test_the_theory_maps_every_equation_once():
    cells = re.findall(r"\* - ([\d, ]+)\n", page("theory"))
    assert sorted(int(n) for cell in cells for n in cell.split(",")) == list(range(1, 23))


def test_the_citation_is_of_this_version():
    assert f"\nversion: {stecal.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("calibrate", "method systems elevation_mask biases shell_height"),
        ("calibrate_station", "method systems elevation_mask biases shell_height"),
        ("calibrate_network", "systems elevation_mask client output"),
        ("calibrate_many", "method systems elevation_mask workers"),
        ("fit_ionosphere", "systems elevation_mask model"),
        ("map_tec", "latitude longitude step"),
        ("predict_tec", "position time elevation azimuth"),
        ("add_detrended_tec", "window band method"),
        ("assess", "colocated methods systems elevation_mask"),
        ("download", "products cache mirror"),
        ("error_budget", "colocated biases systems"),
    ],
)
def test_help_fits_a_screen_and_explains_the_common_options(name, options):
    function = getattr(stecal, name)
    signature, *lines = pydoc.plaintext.document(function).splitlines()
    assert len(signature) <= 420 and len(lines) <= 50
    parameters = function.__doc__.partition("Parameters")[2].partition("Returns")[0]
    assert set(options.split()) - set(re.findall(r"\w+", parameters)) == set()
