"""Every name, argument and flag of every release is still there, and a fit keeps its form."""

import inspect
import json
import pkgutil
from pathlib import Path

import netCDF4
import pytest
from public_interface import arguments, command_line, members

import stecal
from stecal.synthetic import simulate

INTERFACES = sorted((Path(__file__).parent / "data").glob("interface-*.json"))


@pytest.fixture(params=INTERFACES, ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text("utf-8"))


def find(dotted_name):
    """The object of that name; None for a field that only a class's instances have."""
    parent_name, _, name = dotted_name.rpartition(".")
    parent = pkgutil.resolve_name(parent_name)
    if inspect.isclass(parent) and name in members(parent):
        return getattr(parent, name, None)
    return getattr(parent, name)


def broken_arguments(released, current):
    """The arguments that were lost, moved, changed in kind, or are newly required."""

    def is_positional(argument):
        return not argument.startswith((":", "**"))

    broken = []
    for position, argument in enumerate(released):
        candidates = current[position : position + 1] if is_positional(argument) else current
        if argument not in candidates and f"{argument}=" not in candidates:
            broken.append(argument)
    required = [name for name in current if not name.endswith("=") and not name.startswith("*")]
    return broken + [name for name in required if name not in released]


def accepts_as_much(released, current):
    """Whether a flag still takes every value that it took, and may be left out if it could be."""
    wider_nargs = {None: (None, "?", "+", "*"), "+": ("+", "*"), "?": ("?", "*")}
    return (
        current["nargs"] in wider_nargs.get(released["nargs"], [released["nargs"]])
        and current["required"] <= released["required"]
        and (not current["choices"] or set(released["choices"] or [None]) <= {*current["choices"]})
    )


def test_every_name_is_the_object_that_its_defining_module_has(release):
    for home, aliases in release["aliases"].items():
        original = find(home)
        assert [alias for alias in aliases if find(alias) is not original] == []


def test_every_name_is_still_exported(release):
    for home, aliases in release["aliases"].items():
        for alias in aliases or [home]:
            module, _, name = alias.rpartition(".")
            assert name in pkgutil.resolve_name(module).__all__, alias


def test_every_argument_keeps_its_name_kind_and_position(release):
    broken = {
        name: broken_arguments(released, arguments(find(name)))
        for name, released in release["arguments"].items()
    }
    assert {name: which for name, which in broken.items() if which} == {}


def test_every_flag_takes_what_it_took(release):
    current = command_line()
    assert sorted(release["flags"].keys() - current.keys()) == []
    flags = release["flags"].items()
    assert [flag for flag, released in flags if not accepts_as_much(released, current[flag])] == []


def test_no_released_command_has_a_new_required_argument(release):
    commands = {flag.removesuffix("--help") for flag in release["flags"] if "--help" in flag}
    prefixes = tuple(command + start for command in commands for start in ("-", "argument "))
    required = {flag for flag, takes in command_line().items() if takes["required"]}
    assert {flag for flag in required if flag.startswith(prefixes)} <= release["flags"].keys()


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda path, step=1, extra=0, *, new=0, threads=1: None, []),
        (lambda path=None, step=1, *, threads=1: None, []),
        (lambda path, step=1: None, [":threads="]),
        (lambda path, interval=1, *, threads=1: None, ["step="]),
        (lambda path, extra=0, step=1, *, threads=1: None, ["step="]),
        (lambda path, *, step=1, threads=1: None, ["step="]),
        (lambda path, step=1, *, threads=1, new: None, [":new"]),
        (lambda path, step=1, *, threads: None, [":threads=", ":threads"]),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(changed, broken):
    released = arguments(lambda path, step=1, *, threads=1: None)
    assert broken_arguments(released, arguments(changed)) == broken


@pytest.mark.filterwarnings("ignore::stecal.DataWarning")
def test_a_fit_is_stored_as_the_kept_one(tmp_path):
    """Whatever changes this needs a new format version, a migration and another kept file."""
    station = simulate(40, 10, "2020-03-20", duration=3600, interval=300)
    stecal.fit_ionosphere(station.observations, station.orbits).save(tmp_path / "fit.nc")

    def layout(path):
        """Of the fit itself. Its results are stored as any others, under their own version."""
        with netCDF4.Dataset(path) as file:
            found = {name: (one.dimensions, one.dtype) for name, one in file.variables.items()}
            found |= dict.fromkeys(file.ncattrs())
        own = {name: form for name, form in found.items() if name.startswith("fit_")}
        assert len(own) > 10
        return own

    assert layout(tmp_path / "fit.nc") == layout(max(INTERFACES[0].parent.glob("fit-*.nc")))
