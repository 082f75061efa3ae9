import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from observation_files import (
    CODES,
    count_true,
    epoch,
    event,
    header,
    record,
    rinex,
    saved,
    truth,
    types,
)

from stecal.errors import DataWarning, InputError
from stecal.io.observations import read_observations

pytestmark = pytest.mark.filterwarnings("error")
versions = pytest.mark.parametrize("version", [2.11, 3.04])


def with_first_phase(version, text):
    """A file in which the 16 columns of the first phase of G05 at 30 s are replaced."""
    phase = CODES[int(version)][1]
    return rinex(version).replace(f"{truth(30, 'G05', phase):14.3f} 7", text), phase


@pytest.mark.parametrize("version", [2.0, 2.11, 2.12, 3.0, 3.04, 3.09, 4.02])
def test_every_value_of_every_version(tmp_path, version):
    read = read_observations(saved(tmp_path, rinex(version)))
    assert count_true(read) == 6 * 4 * len(CODES[min(int(version), 3)])
    assert read.version == version


@versions
@pytest.mark.parametrize("text", ["", "0.000", ".000", "-0.000", "0.0", "0"])
def test_blank_and_zero_mean_missing(tmp_path, version, text):
    content, phase = with_first_phase(version, f"{text:>14}  ")
    missing = read_observations(saved(tmp_path, content))[phase].isnull()
    assert np.argwhere(missing.values).tolist() == [[1, 1]]


@versions
@pytest.mark.parametrize(
    "text", ["*" * 14 + "  ", "  2141x121.125  ", "  21414121.125x ", "21414121.125    "]
)
def test_a_corrupt_value_is_dropped_alone(tmp_path, version, text):
    with pytest.warns(DataWarning, match="1 value"):
        read = read_observations(saved(tmp_path, with_first_phase(version, text)[0]))
    assert count_true(read) == 6 * 4 * len(CODES[int(version)]) - read.dropped_corrupt_values


@versions
@pytest.mark.parametrize("digit", range(8))
def test_the_loss_of_lock_digit_is_kept_whole(tmp_path, version, digit):
    content, phase = with_first_phase(version, f"{-1.5:14.3f}{digit}9")
    read = read_observations(saved(tmp_path, content))
    assert read[phase].values[1, 1] == -1.5
    assert read[f"{phase}lli"].values[1, 1] == read[f"{phase}lli"].sum() == digit


@versions
@pytest.mark.parametrize(("system", "expected"), [("M", "G05"), (" ", "G05"), ("R", "R05")])
def test_a_blank_system_letter(tmp_path, version, system, expected):
    text = header(version, system=system) + epoch(version, 0, ["G05"]).replace("G05", "  5")
    assert read_observations(saved(tmp_path, text)).sv.values.tolist() == [expected]


@versions
def test_an_unknown_system_is_counted(tmp_path, version):
    with pytest.warns(DataWarning, match="6 record"):
        read = read_observations(saved(tmp_path, rinex(version).replace("E11", "X11")))
    assert read.sv.values.tolist() == ["G05", "G17", "R03"]


@versions
def test_types_that_change_in_an_event(tmp_path, version):
    codes = CODES[int(version)][2::-1]
    text = rinex(version, [0]) + event(version, 4, types(version, codes))
    read = read_observations(saved(tmp_path, text + epoch(version, 30, codes=codes)))
    assert count_true(read) == 4 * (len(CODES[int(version)]) + 3)


@versions
def test_records_longer_than_the_header_says_are_not_read(tmp_path, version):
    codes = CODES[int(version)]
    text = rinex(version, [0], codes=codes[1:])
    with (
        pytest.warns(DataWarning, match="more values than the header lists"),
        pytest.raises(InputError, match="4 corrupt"),
    ):
        read_observations(saved(tmp_path, text))


@versions
def test_a_type_missing_from_the_header_puts_shorter_records_in_doubt_too(tmp_path, version):
    codes = CODES[int(version)]
    text = header(version, codes[1:]) + "".join(epoch(version, 30 * n, ["G05"]) for n in range(5))
    text = text.replace(f"{truth(60, 'G05', codes[-1]):14.3f} 7", "")
    with pytest.warns(DataWarning, match="5 record.*of GPS"), pytest.raises(InputError):
        read_observations(saved(tmp_path, text))


@versions
@pytest.mark.parametrize("excess", [-3, -1, 1, 4, 20])
def test_a_miscounted_list_of_types_is_believed(tmp_path, version, excess):
    codes = CODES[int(version)]
    listed = types(version, codes, "G")
    text = rinex(version).replace(listed, f"{listed[0]}{len(codes) + excess:5}{listed[6:]}")
    with pytest.warns(DataWarning, match=f"counts {len(codes) + excess} .* lists {len(codes)}"):
        assert count_true(read_observations(saved(tmp_path, text))) == 6 * 4 * len(codes)


@pytest.mark.parametrize(("written", "declared"), [(3.04, 2.11), (2.11, 3.04)])
def test_epochs_of_another_version_than_the_header_says(tmp_path, written, declared):
    text = rinex(written).replace(f"{written:9}", f"{declared:9}", 1)
    assert count_true(read_observations(saved(tmp_path, text))) == 24 * len(CODES[int(written)])


def test_a_system_without_types_is_named(tmp_path):
    text = rinex(3.04).replace(types(3.04, CODES[3], "E"), "")
    with pytest.warns(DataWarning, match="6 record.*Galileo, for which the header lists no types"):
        assert read_observations(saved(tmp_path, text)).dropped_corrupt_records == 6


@versions
def test_a_satellite_with_a_record_for_each_band(tmp_path, version):
    codes = CODES[int(version)]

    def band(digit):
        return lambda second, sv, code: truth(second, sv, code) * (code[1] == digit)

    first, second = (epoch(version, 0, ["G05"], value=band(d)).split("\n", 1)[1] for d in "12")
    second = second.replace(
        f"{truth(0, 'G05', codes[3]):.3f} 7", f"{truth(0, 'G05', codes[3]):.3f}17"
    )
    head = epoch(version, 0, ["G05", "G05"]).splitlines(keepends=True)[0]
    read = read_observations(saved(tmp_path, header(version) + head + first + second))
    assert count_true(read) == len(codes)
    assert (read[f"{codes[1]}lli"].item(), read[f"{codes[3]}lli"].item()) == (0, 1)


@versions
@pytest.mark.parametrize(
    ("spoil", "a_download_helps"),
    [
        (lambda text: text[:-30], True),
        (lambda text: text[:-900] + "\0" * 200 + text[-700:], True),
        (lambda text: text.replace("E11", "X11"), False),
        (lambda text: text.replace("03 04 05 01  0", "13 04 05 01  0"), False),
        (lambda text: text.replace(text[-17:-3], "*" * 14), False),
    ],
    ids=["cut", "hole", "satellite", "date", "overflow"],
)
def test_a_new_download_is_advised_only_where_it_could_help(
    tmp_path, version, spoil, a_download_helps
):
    with pytest.warns(DataWarning, match="read in part") as caught:
        read_observations(saved(tmp_path, spoil(rinex(version))))
    assert ("fetch" in str(caught[0].message).lower()) == a_download_helps


def test_files_of_different_versions_joined_end_to_end(tmp_path):
    read = read_observations(saved(tmp_path, rinex(3.04, [60]) + rinex(2.11, [0, 30])))
    assert count_true(read) == 4 * (5 + 2 * 7)


def test_another_kind_of_file_joined_on_is_refused(tmp_path):
    text = rinex(2.11) + record("     2.11           N: GPS NAV DATA", "RINEX VERSION / TYPE")
    with pytest.raises(InputError, match="not that of observations"):
        read_observations(saved(tmp_path, text))


def test_scale_factors(tmp_path):
    extra = record("G   10   2 L1C L2W", "SYS / SCALE FACTOR") + record(
        "R  100", "SYS / SCALE FACTOR"
    )
    later = event(3.04, 4, record("G    1", "SYS / SCALE FACTOR"))
    text = header(3.04, extra=extra) + epoch(3.04, 0, value=lambda *_: 500.0) + later
    read = read_observations(saved(tmp_path, text + epoch(3.04, 30, value=lambda *_: 500.0)))
    assert read.L2W.values.tolist() == [[500, 50, 50, 5], [500, 500, 500, 5]]
    assert read.C1C.values.tolist() == [[500, 500, 500, 5]] * 2


def test_scale_factors_of_rinex_2(tmp_path):
    text = header(2.12, extra=record("    10     1    L2", "OBS SCALE FACTOR"))
    read = read_observations(saved(tmp_path, text + epoch(2.12, 0, value=lambda *_: 500.0)))
    assert (read.L1.values.tolist(), read.L2.values.tolist()) == ([[500] * 4], [[50] * 4])


def test_half_cycle_phases_are_marked_and_not_scaled(tmp_path):
    factors = record("     1     2     1   G05", "WAVELENGTH FACT L1/2")
    read = read_observations(saved(tmp_path, rinex(2.11) + event(2.11, 4, factors)))
    assert (read.L2.attrs["ambiguity_step"], read.L1.attrs.get("ambiguity_step")) == (0.5, None)
    assert count_true(read) == 6 * 4 * 7


@versions
def test_a_repeat_is_harmless_unless_it_differs(tmp_path, version):
    whole = 6 * 4 * len(CODES[int(version)])
    text = rinex(version) + epoch(version, 150)
    assert count_true(read_observations(saved(tmp_path, text))) == whole
    with pytest.warns(DataWarning, match="differ for the same epoch"):
        read = read_observations(
            saved(tmp_path, text + epoch(version, 150, ["G05"], value=lambda *_: 1))
        )
    assert count_true(read) == whole - len(CODES[int(version)])


@versions
def test_a_new_marker_in_mid_file_is_refused(tmp_path, version):
    text = rinex(version) + event(version, 3, record("ELSE", "MARKER NAME")) + epoch(version, 180)
    with pytest.raises(InputError, match=r"two different stations: 'SITE'.*'ELSE'"):
        read_observations(saved(tmp_path, text))


def read_or_none(folder, content):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            return read_observations(saved(folder, content))
        except InputError as error:
            assert "typed.obs" in str(error)
            return None


EDITS = st.tuples(st.floats(0, 1), st.integers(0, 90), st.text(" \n\0>.-019GRé#", max_size=5))


@versions
@settings(max_examples=120)
@given(edits=st.lists(EDITS, min_size=1, max_size=3))
def test_any_mutation_gives_a_dataset_or_input_error(tmp_path_factory, version, edits):
    text = rinex(version, [0, 30]) + event(version, 4, types(version, CODES[int(version)]))
    text += epoch(version, 60)
    for place, removed, patch in edits:
        at = int(place * len(text))
        text = text[:at] + patch + text[at + removed :]
    read = read_or_none(tmp_path_factory.getbasetemp(), text)
    assert read is None or (np.diff(read.time.values) > np.timedelta64(0, "s")).all()


@versions
@given(place=st.floats(0, 1), length=st.integers(1, 700), fault=st.sampled_from("\0x*"))
def test_overwritten_text_is_never_misread(tmp_path_factory, version, place, length, fault):
    text, start = rinex(version), len(header(version))
    at = start + int(place * (len(text) - start))
    read = read_or_none(
        tmp_path_factory.getbasetemp(), text[:at] + fault * length + text[at + length :]
    )
    assert count_true(read) >= 2 * 4 * 5
