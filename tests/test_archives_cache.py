"""The cache: asked first, shared between processes, and mended when it is damaged."""

import subprocess
import sys

import platformdirs
import pytest
from archive_files import BKG, BRDC, DAY, LONG, cached_files, navigation, publish

from stecal.archives import cache_folder, download
from stecal.errors import InputError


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
