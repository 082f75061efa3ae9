"""The names of ``stecal`` that are imported on first use behave like the others."""

import subprocess
import sys

import pytest

import stecal


def printed_by(script):
    command = [sys.executable, "-c", f"import sys, stecal\n{script}"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def test_names_are_listed_before_their_modules_are_loaded():
    loaded = printed_by("print(*dir(stecal), *sys.modules)")
    assert set(stecal.__all__) <= set(loaded)
    assert not {"stecal.plot", "stecal.synthetic", "stecal.batch", "stecal.network"} & set(loaded)


def test_a_star_gives_every_name_and_modules_need_no_import_of_their_own():
    script = "print(stecal.batch.open_results.__name__)\nfrom stecal import *\nprint(*globals())"
    function, *names = printed_by(script)
    assert function == "open_results"
    assert set(stecal.__all__) <= set(names)


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'calibrat'"):
        stecal.calibrat  # noqa: B018
