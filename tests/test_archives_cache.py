"""The cache: asked first, shared between processes, and mended when it is damaged."""

import datetime
import gzip
import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import platformdirs
import pytest
from archive_files import (
    BKG,
    BRDC,
    DAY,
    LONG,
    cached_files,
    dcb,
    ionex,
    navigation,
    observations,
    publish,
    sinex,
    sp3,
)

from stecal.archives import cache_folder, download
from stecal.errors import DataWarning, InputError

PLACES = {
    "observations": BKG + LONG,
    "orbits": BRDC,
    "biases": "data.bdsmart.cn/pub/product/bias/2024/CAS0OPSRAP_20240100000_01D_01D_DCB.BIA.gz",
    "maps": "www.aiub.unibe.ch/download/CODE/2024/COD0OPSFIN_20240100000_01D_01H_GIM.INX.gz",
}
WHOLE = {
    "observations": lambda: observations(compact=False),
    "orbits": navigation,
    "biases": sinex,
    "maps": ionex,
}


@pytest.fixture
def published(mirror):
    return publish(mirror, BKG + LONG), publish(mirror, BRDC, navigation())


def test_a_second_call_makes_no_request_however_the_station_is_spelt(published, server, cache):
    files = download("BELE", DAY, mirror=server.url)
    assert files["observations"] == [cache / "observations" / "2024" / "010" / LONG]
    server.requests.clear()
    for station in ("bele", "BELE00BRA", ["BELE", "bele00bra"]):
        assert download(station, DAY, mirror=server.url) == files
    assert not server.requests


def test_a_cache_can_be_moved(published, server, cache, tmp_path):
    download("BELE", DAY, mirror=server.url)
    server.requests.clear()
    moved = cache.rename(tmp_path / "moved [1]")
    (path,) = download("BELE", DAY, mirror=server.url, cache=moved)["observations"]
    assert path.is_relative_to(moved) and not server.requests


def test_the_cache_is_where_the_user_or_else_the_platform_says(cache, tmp_path, monkeypatch):
    assert (cache_folder(), cache_folder(tmp_path)) == (cache, tmp_path)
    monkeypatch.delenv("STECAL_CACHE")
    assert cache_folder() == platformdirs.user_cache_path("stecal", appauthor=False)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.unlink(),
        lambda path: path.write_bytes(b"short"),
        lambda path: path.with_name(".BELE00BRA.json").write_text("[{"),
    ],
)
def test_what_is_damaged_in_the_cache_is_fetched_again(published, server, damage):
    (path,) = download("BELE", DAY, mirror=server.url)["observations"]
    damage(path)
    assert download("BELE", DAY, mirror=server.url)["observations"] == [path]
    assert (path.read_bytes(), server.count(LONG), server.count(BRDC)) == (published[0], 2, 1)


def test_an_interrupted_download_leaves_nothing(published, mirror, cache, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("stecal.archives._cache.check_contents", interrupt)
    with pytest.raises(KeyboardInterrupt):
        download("BELE", DAY, mirror=mirror)
    assert cached_files(cache) == []


def test_a_cache_that_cannot_be_written_is_named(published, mirror, cache):
    cache.write_text("a file")
    with pytest.raises(InputError, match="Cannot write to the cache"):
        download("BELE", DAY, mirror=mirror)


def test_two_processes_fetch_a_file_once(published, server):
    """The second starts to download while the first waits for the server."""
    script = (
        "from stecal.archives import download; print(flush=True); input();"
        f"print(download('BELE', {DAY!r}, mirror={server.url!r})['observations'][0])"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as second:
        second.stdout.readline()

        def reply_late(handler):
            print(file=second.stdin, flush=True)
            server.closing.wait(0.5)
            handler.reply(200, published[0])

        server.fail(BKG + LONG, reply_late)
        (path,) = download("BELE", DAY, mirror=server.url)["observations"]
        assert second.stdout.read().strip() == str(path)
    assert (path.read_bytes(), server.count(LONG), server.count(BRDC)) == (published[0], 1, 1)


def test_progress_shows_only_when_asked_for_and_when_there_is_work(published, mirror, capsys):
    download("BELE", DAY, products="orbits", mirror=mirror)
    download("BELE", DAY, products="orbits", mirror=mirror, progress=True)
    assert capsys.readouterr() == ("", "")
    download("BELE", DAY, mirror=mirror, progress=True)
    assert "observations of BELE for 2024-01-10" in capsys.readouterr().err


def fetched(mirror, product):
    (path,) = download("BELE", DAY, products=product, mirror=mirror)[product]
    return gzip.decompress(path.read_bytes())


def morning():
    """Observations that end after 09:00, as if the receiver had stopped."""
    return observations(compact=False).partition(b"> 2024 01 10 10")[0]


def early_navigation():
    return navigation().partition(b"G01 2024 01 10 10")[0]


def hours_after_the_day_began(hours):
    return datetime.datetime(2024, 1, 10, tzinfo=datetime.UTC).timestamp() + 3600 * hours


@pytest.fixture
def set_clock(monkeypatch):
    """Sets the cache's clock, in hours since ``DAY`` began."""

    def set_clock(hours):
        clock = type("Clock", (), {"time": lambda: hours_after_the_day_began(hours)})
        monkeypatch.setattr("stecal.archives._cache.time", clock)

    return set_clock


@pytest.mark.parametrize("product", PLACES)
def test_a_file_of_today_is_asked_for_until_it_can_grow_no_more(mirror, server, set_clock, product):
    publish(mirror, PLACES[product], WHOLE[product]())
    for hours, requests in ((20, 1), (24.5, 2), (24 * 5, 3), (24 * 6, 3)):
        set_clock(hours)
        assert fetched(server.url, product) == WHOLE[product]()
        assert server.count(PLACES[product]) == requests


def test_observations_that_end_early_are_final_only_after_some_days(mirror, server, set_clock):
    publish(mirror, BKG + LONG, morning())
    for hours, requests in ((30, 1), (48, 2), (24 * 5, 3), (24 * 6, 3)):
        set_clock(hours)
        assert (fetched(server.url, "observations"), server.count(LONG)) == (morning(), requests)


@pytest.mark.parametrize(
    ("product", "cut"),
    [
        ("orbits", early_navigation),
        ("orbits", lambda: navigation() + second_satellite(early_navigation())),
        ("orbits", lambda: navigation()[:-30]),
        ("orbits", lambda: b"".join(navigation().splitlines(True)[:-3])),
        ("orbits", lambda: sp3()[:-200]),
        ("observations", lambda: observations()[:-100]),
        ("observations", lambda: observations(compact=False)[:-10]),
        ("observations", lambda: stating_its_end(morning())),
        ("maps", lambda: ionex()[:-100]),
        ("biases", lambda: sinex()[:-30]),
    ],
    ids=[
        "record",
        "satellite",
        "number",
        "line",
        "sp3",
        "compact",
        "value",
        "epoch",
        "maps",
        "biases",
    ],
)
def test_a_file_that_was_cut_and_then_packed_does_not_stay(mirror, product, cut):
    publish(mirror, PLACES[product], cut())
    with suppress(InputError):
        fetched(mirror, product)
    publish(mirror, PLACES[product], WHOLE[product]())
    assert fetched(mirror, product) == WHOLE[product]()


@pytest.mark.parametrize(
    ("author", "end", "requests"), [(b"CODE'S", b"\n", 1), (b"CODE'S", b"", 3), (b"OUR", b"", 1)]
)
def test_a_table_of_code_is_final_only_with_its_closing_blank_line(
    mirror, server, author, end, requests
):
    """Nothing else tells a whole table from one that was cut between two rows."""
    name = "P1P22401_ALL.DCB.Z"
    text = dcb().replace(b"SIMULATED", author) + end
    publish(mirror, f"www.aiub.unibe.ch/download/CODE/2024/{name}", text)
    for _ in range(3):
        (path,) = download("BELE", DAY, products="biases", mirror=server.url)["biases"]
    assert path.name == name
    assert server.count(name) == requests


def second_satellite(text):
    return text.partition(b"END OF HEADER\n")[2].replace(b"G01", b"G02")


def test_a_file_that_seems_cut_is_kept_once_it_has_not_changed_for_a_week(mirror, server, cache):
    publish(mirror, BRDC, early_navigation())
    for requests, days_unchanged in ((1, 6), (2, 8), (3, 8), (3, 8)):
        assert (fetched(server.url, "orbits"), server.count(BRDC)) == (early_navigation(), requests)
        os.utime(next(cache.rglob("*.gz")), (0, time.time() - 86400 * days_unchanged))


def stating_its_end(text):
    header_end = b" " * 60 + b"END OF HEADER"
    last = f"{'  2024     1    10    23     0    0.0000000     GPS':60}TIME OF LAST OBS\n"
    return text.replace(header_end, last.encode() + header_end)


def filled_by_0_2_0(cache, product, text, hours):
    """A file in the cache that was fetched some hours after its day began, with that receipt."""
    name = PLACES[product].rpartition("/")[2]
    size = len(publish(cache, f"{product}/2024/010/{name}", text))
    path, station = cache / product / "2024/010" / name, LONG[:9] * (product == "observations")
    entry = {"name": name, "size": size, "url": f"https://{PLACES[product]}", "station": station}
    path.with_name(f".{station or product}.json").write_text(json.dumps([entry]))
    os.utime(path, (time.time(), hours_after_the_day_began(hours)))


@pytest.mark.parametrize(
    ("product", "text", "hours", "requests"),
    [
        *((product, WHOLE[product], 1000, 0) for product in PLACES),
        ("observations", morning, 10, 1),
        ("orbits", navigation, 23, 1),
        ("orbits", early_navigation, 1000, 1),
        ("orbits", lambda: navigation()[:-200], 1000, 1),
    ],
)
def test_a_cache_of_0_2_0_loses_only_what_is_unfinished(
    mirror, server, cache, product, text, hours, requests
):
    filled_by_0_2_0(cache, product, text(), hours)
    publish(mirror, PLACES[product], WHOLE[product]())
    assert fetched(server.url, product) == fetched(server.url, product) == WHOLE[product]()
    assert server.count(PLACES[product]) == requests


def test_an_unfinished_file_serves_until_a_finished_one_takes_its_place(mirror, cache):
    filled_by_0_2_0(cache, "orbits", early_navigation(), 10)
    with pytest.warns(DataWarning, match="BRDC00IGS.* may lack its end"):
        assert fetched(mirror, "orbits") == early_navigation()
    other = BRDC.replace("00IGS", "00WRD")
    publish(mirror, other, navigation())
    assert fetched(mirror, "orbits") == navigation()
    assert cached_files(cache) == [".orbits.json", other.rpartition("/")[2]]


@pytest.mark.parametrize("days", [("2204-01-10",), (DAY, "9999-12-31")])
def test_a_date_far_in_the_future_is_refused_at_once(server, days):
    with pytest.raises(InputError, match="over a year ahead"):
        download("BELE", *days, mirror=server.url)
    assert not server.requests


def test_the_timeout_may_be_a_timedelta(published, server):
    assert download("BELE", DAY, mirror=server.url, timeout=datetime.timedelta(minutes=1))["orbits"]
