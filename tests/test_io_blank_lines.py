"""RINEX 2 with blank lines stripped or added."""

import re
import warnings

import numpy as np
import pytest
import xarray as xr
from observation_files import epoch, header, saved, truth

from stecal.errors import DataWarning, InputError
from stecal.io.observations import read_observations

pytestmark = pytest.mark.filterwarnings("error::stecal.errors.DataWarning")

SATELLITES = ("G05", "G17", "G21", "G30")
CODES = ("C1", "L1", "P2", "L2", "S1", "S2", "C5", "L5", "S5", "D1", "C2", "C7")


def typed(has, codes=CODES):
    """A file in which each satellite has only the codes for which ``has(sv, code)`` is true."""

    def value(second, sv, code):
        return has(sv, code) * (truth(second, sv, code) if code[0] in "CPL" else 45.0)

    body = "".join(epoch(2.11, t, SATELLITES, codes, value=value) for t in range(0, 150, 30))
    return header(2.11, codes) + re.sub(
        r"(?m) +$", "", body.replace(" -0.000 7", " " * 9).replace(" 0.000 7", " " * 8)
    )


PATTERNS = {
    "first line only": lambda sv, code: code in CODES[:5],
    "last line blank": lambda sv, code: code in CODES[:10],
    "middle line blank": lambda sv, code: code in (*CODES[:5], "C2"),
    "by satellite": lambda sv, code: code in CODES[: {"G17": 12, "G21": 6}.get(sv, 5)],
}
EDITS = {
    "stripped at the end": lambda text: text.rstrip() + "\n",
    "stripped with the last line end": str.rstrip,
    "stripped everywhere": lambda text: re.sub(r"\n+", "\n", text),
    "added after epoch lines": lambda text: text.replace("G30\n", "G30\n\n"),
    "added once": lambda text: text.replace("G30\n", "G30\n\n", 1),
    "added between epochs": lambda text: text.replace("\n 21 03", "\n\n 21 03"),
    "added everywhere": lambda text: text.replace("\n", "\n\n"),
}


def read(folder, text):
    return read_observations(saved(folder, text))


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("edit", EDITS)
def test_the_file_reads_as_before(tmp_path, pattern, edit):
    text = typed(PATTERNS[pattern])
    xr.testing.assert_identical(read(tmp_path, EDITS[edit](text)), read(tmp_path, text))


def test_a_file_that_lacks_a_last_line_with_values_is_cut_off(tmp_path):
    text = typed(lambda sv, code: sv == "G30" or code in CODES[:5])
    with pytest.warns(DataWarning, match="cut off"):
        assert read(tmp_path, text[: text.rindex("\n", 0, -1) + 1]).sizes["time"] == 4


def test_lines_that_could_be_of_two_types_are_not_guessed(tmp_path):
    text = typed(
        lambda sv, code: code in (*CODES[:5], "C5"),
        (*CODES[:5], "C5", "L5", "S5", "S2", "D1", "C2"),
    )
    with (
        pytest.warns(DataWarning, match="5 epoch.* blank lines are stripped.*written that way"),
        pytest.raises(InputError, match="5 corrupt epochs"),
    ):
        read(tmp_path, re.sub(r"\n+", "\n", text))


@pytest.mark.parametrize("seed", range(12))
def test_no_value_goes_to_the_wrong_satellite_or_type(tmp_path, seed):
    random = np.random.default_rng(seed)
    tracked = {(sv, code): random.random() < 0.3 for sv in SATELLITES for code in CODES}
    text = typed(lambda sv, code: code in CODES[:2] or tracked[sv, code])
    lines = text.splitlines(keepends=True)
    lines.insert(random.integers(len(lines) - 50, len(lines)), "\n")
    whole = read(tmp_path, text)
    for edited in ("".join(lines), re.sub(r"\n+", "\n", text)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            try:
                found = read(tmp_path, edited)
            except InputError:
                continue
        xr.testing.assert_equal(found, whole.sel(time=found.time))
