"""The names of ``stecal`` that are imported on first use behave like the others."""

import subprocess
import sys

import pytest

import stecal

STEPS = {
    "alone": "pass",
    "batch": "function = stecal.batch.open_results.__name__",
    "others": "import stecal.cli, stecal.plot, stecal.assessment",
    "star": "from stecal import *",
}


@pytest.fixture(scope="module")
def after():
    """All the names that one new process has after each step, and a function that it has found."""
    report = "print(*dir(stecal), *sys.modules); print(*globals())"
    steps = [f"{step}; {report}" for step in STEPS.values()]
    script = "\n".join(["import sys, stecal", *steps, "print(function)"])
    *lines, function = subprocess.check_output(
        [sys.executable, "-c", script], text=True
    ).splitlines()
    names = [set(line.split()) for line in lines]
    return dict(zip(STEPS, names[::2], strict=True)) | {"globals": names[-1], "function": function}


def test_names_are_listed_before_their_modules_are_loaded(after):
    assert set(stecal.__all__) <= after["alone"]
    assert (
        not {"stecal.plot", "stecal.synthetic", "stecal.batch", "stecal.network"} & after["alone"]
    )


def test_importing_loads_no_extra_and_no_compiler(after):
    heavy = {"matplotlib", "distributed", "PyIRI", "numba"}
    assert not (heavy | {"dask", "georinex", "scipy"}) & after["alone"]
    assert not (heavy | {"tqdm"}) & after["others"]


def test_a_star_gives_every_name_and_modules_need_no_import_of_their_own(after):
    assert after["function"] == "open_results"
    assert set(stecal.__all__) <= after["globals"]


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'calibrat'"):
        stecal.calibrat  # noqa: B018
