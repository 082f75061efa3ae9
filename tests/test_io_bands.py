"""Signals under the names of RINEX 3.04, whatever the file calls them."""

import pytest
from observation_files import epoch, header, saved, truth

from stecal.io.observations import read_observations

B1I, B1C, B2I = 1561.098e6, 1575.42e6, 1207.14e6


def beidou(folder, version, carriers, seconds):
    def value(second, sv, code):
        metres = 2e7 + 400 * second
        return metres if code[0] == "C" else metres * carriers[code[1:]] / 299_792_458

    codes = [kind + signal for signal in carriers for kind in "CL"]
    body = "".join(epoch(version, second, ["C11"], codes, value=value) for second in seconds)
    read = read_observations(saved(folder, header(version, codes) + body))
    return {
        code: round(float(read[code][0, 0]) / 2e7 * 299_792_458, -3)
        for code in read
        if code[0] == "L" and not code.endswith("lli")
    }


@pytest.mark.parametrize(
    ("version", "written", "expected"),
    [
        (3.02, {"1I": B1I}, {"L2I": B1I}),
        (3.04, {"1I": B1I}, {"L2I": B1I}),
        (3.02, {"1X": B1I}, {"L2X": B1I}),
        (3.03, {"1X": B1C, "2X": B1I}, {"L1X": B1C, "L2X": B1I}),
        (3.04, {"1X": B1C}, {"L1X": B1C}),
        (2.11, {"1": B1I}, {"L2": B1I}),
    ],
)
def test_beidou_bands_follow_the_version(tmp_path, version, written, expected):
    assert beidou(tmp_path, version, written, [0]) == expected


@pytest.mark.parametrize(
    ("version", "written", "expected"),
    [
        (3.02, {"1X": B1C}, {"L1X": B1C}),
        (3.04, {"1X": B1I}, {"L2X": B1I}),
        (3.04, {"1P": B1I}, {"L2I": B1I}),
        (3.04, {"2I": B1C}, {"L1X": B1C}),
        (2.11, {"1": B1I, "2": B2I}, {"L2": B1I, "L7": B2I}),
    ],
)
def test_the_measured_carrier_overrules_the_version(tmp_path, version, written, expected):
    assert beidou(tmp_path, version, written, range(0, 300, 30)) == expected


@pytest.mark.parametrize(
    ("sv", "written", "standard"),
    [
        ("G05", "A", "1C"),
        ("G05", "B", "1X"),
        ("G05", "C", "2X"),
        ("R03", "A", "1C"),
        ("R03", "D", "2C"),
    ],
)
def test_letter_bands_of_rinex_2_12(tmp_path, sv, written, standard):
    codes = ["P1", "L1", *(kind + written for kind in "CLS")]
    read = read_observations(saved(tmp_path, header(2.12, codes) + epoch(2.12, 0, [sv], codes)))
    expected = {"P1": "P1", "L1": "L1"}
    expected |= {kind + standard: kind + written for kind in "CLS"}
    assert {name: read[name].item() for name in read if not name.endswith("lli")} == {
        name: truth(0, sv, code) for name, code in expected.items()
    }
