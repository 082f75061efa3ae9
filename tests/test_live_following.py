"""follow, end to end: servers on loopback, a pseudo-terminal, files, and the daily results."""

import base64
import errno
import os
import shutil
import ssl
import subprocess
import sys
import threading
import time
import traceback
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
import trustme
import xarray as xr
from live_servers import joined, receiver, sending, serving

import stecal
from stecal import DataWarning, InputError
from stecal.io.rinex.writer import write_observations
from stecal.io.streams import encode_rtcm
from stecal.live import (
    LiveCalibration,
    _connections,
    _days,
    _following,
    _schedule,
    _sources,
    follow,
)

COUNT = 10  # epochs, which is too few for a refit
PASSWORD = "s3/cr#t@pass"
NTRIP_1, NTRIP_2 = b"ICY 200 OK\r\n", b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"


@pytest.fixture(autouse=True)
def hurried(monkeypatch, tmp_path):
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.delenv("STECAL_NTRIP_USER", raising=False)
    for name in ("_POLL", "_FOLDER_POLL", "_ORBIT_POLL"):
        monkeypatch.setattr(_sources, name, 0.01)
    monkeypatch.setattr(_connections, "_BACK_OFF", _connections._BACK_OFF.new(backoff_factor=0.01))
    monkeypatch.setattr(_following, "_DISK_PAUSE", 0.01)
    monkeypatch.setattr(_days, "_LEAST_PAUSE", 0)
    monkeypatch.setattr(_days, "_BYTES_A_SECOND", np.inf)


@pytest.fixture(scope="module")
def expected():
    station = receiver()[0]
    return LiveCalibration(station.orbits).update(station.observations.isel(time=slice(60)))


def stream(start=0, stop=COUNT):
    return b"".join(receiver()[1][start:stop])


def chunked(data):
    parts = (data[start : start + 700] for start in range(0, len(data), 700))
    return b"".join(b"%x\r\n%b\r\n" % (len(part), part) for part in parts)


def gather(results, count):
    """The next results, until they have that many epochs."""
    taken = []
    while sum(one.sizes["time"] for one in taken) < count:
        taken.append(next(results))
    return taken


def first(source, count=COUNT, **options):
    with closing(follow(source, stop_after=30, **options)) as results:
        return gather(results, count)


def assert_as_expected(results, expected, count=COUNT):
    """To within what RTCM's rounding of the phases leaves."""
    ours, theirs = joined(results), joined([expected.isel(time=slice(count))])
    xr.testing.assert_allclose(ours[["stec", "vtec"]], theirs[["stec", "vtec"]], atol=0.1, rtol=0)


# Connections


def test_tcp_survives_garbage_a_hang_up_silence_and_repeats(expected):
    noise = np.random.default_rng(0).bytes(3000)
    sessions = (
        sending(noise + stream(0, 4) + stream(4, 5)[:50]),
        sending(b"", hang_up=False),
        sending(stream(2, COUNT), hang_up=False),
    )
    with serving(*sessions) as (port, _), pytest.warns(DataWarning, match="Retrying"):
        results = first(f"tcp://127.0.0.1:{port}", timeout=0.2)
    assert_as_expected(results, expected)
    assert results[-1].dropped_unframed_bytes >= 3000


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("place", ["netrc", "environment", "address"])
def test_ntrip_with_a_login_that_is_kept_out_of_the_results(
    version, place, expected, tmp_path, monkeypatch
):
    if place == "netrc":
        (tmp_path / "netrc").write_text(f"machine 127.0.0.1 login me password {PASSWORD}")
    elif place == "environment":
        monkeypatch.setenv("STECAL_NTRIP_USER", "me")
        monkeypatch.setenv("STECAL_NTRIP_PASSWORD", PASSWORD)
    login = f"me:{PASSWORD}@" if place == "address" else ""
    answer, data = (NTRIP_1, stream()) if version == 1 else (NTRIP_2, chunked(stream()))
    with serving(sending(data, answer=answer, hang_up=False)) as (port, requests):
        results = first(f"ntrip://{login}127.0.0.1:{port}/ROOF", state=tmp_path / "state")
    assert_as_expected(results, expected)
    assert results[0].station == "ROOF"
    assert requests[0].startswith("GET /ROOF HTTP/1.1")
    assert f"Basic {base64.b64encode(f'me:{PASSWORD}'.encode()).decode()}" in requests[0]
    assert PASSWORD not in str(results[-1].attrs)
    assert not any(PASSWORD.encode() in f.read_bytes() for f in (tmp_path / "state").iterdir())


def test_tls_needs_a_certificate_that_is_trusted(expected, tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    session = sending(chunked(stream()), answer=NTRIP_2, hang_up=False)
    with serving(session, session, tls=context) as (port, requests):
        with pytest.raises(InputError, match="certificate"):
            first(f"ntrips://127.0.0.1:{port}/ROOF")
        assert requests == []
        authority.cert_pem.write_to_path(tmp_path / "authority.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
        assert_as_expected(first(f"ntrips://127.0.0.1:{port}/ROOF"), expected)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"HTTP/1.0 401 Unauthorized\r\n\r\n", "refuses the login"),
        (b"SOURCETABLE 200 OK\r\n\r\nENDSOURCETABLE\r\n", "no such mountpoint"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n", "no such mountpoint"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "no such mountpoint"),
    ],
)
def test_a_refusal_at_the_start_is_an_error_without_the_password(answer, cause):
    with serving(sending(b"", answer=answer)) as (port, _), pytest.raises(InputError) as failure:
        first("".join(["ntrip://me:", PASSWORD, f"@127.0.0.1:{port}/ROOF"]))
    assert cause in str(failure.value)
    assert "cr#t" not in "".join(traceback.format_exception(failure.value))


def test_a_caster_that_has_worked_is_tried_again_whatever_it_answers(expected, monkeypatch):
    monkeypatch.setattr(_connections, "_TICK", 0.001)
    monkeypatch.setattr(_connections, "_BACK_OFF", _connections._BACK_OFF.new(backoff_max=0.005))
    generator = np.random.default_rng(1)
    answers = [b"SOURCETABLE 200 OK\r\n", b"HTTP/1.1 401 No\r\n\r\n", b"HTTP/1.1 503 Busy\r\n\r\n"]
    for whole in [NTRIP_2 + chunked(bytes(900)), NTRIP_1] * 20:
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[generator.integers(min(len(whole), 60), size=2)] = generator.integers(256, size=2)
        answers.append(damaged.tobytes()[: generator.integers(1, len(whole) + 1)])
    sessions = [sending(b"", answer=answer) for answer in answers]
    good = sending(stream(0, 5), answer=NTRIP_1), sending(stream(5, COUNT), answer=NTRIP_1)
    with serving(good[0], *sessions, good[1]) as (port, _), pytest.warns(DataWarning):
        assert_as_expected(first(f"ntrip://127.0.0.1:{port}/ROOF"), expected)


def test_the_pauses_between_tries_grow(monkeypatch):
    pauses = []
    with serving(*[sending(b"")] * 12) as (port, _):
        connection = _connections.Connection(f"tcp://127.0.0.1:{port}", 5)
        monkeypatch.setattr(_connections, "_BACK_OFF", _connections._BACK_OFF.new(backoff_factor=1))

        def wait(seconds):
            pauses.append(seconds)
            if len(pauses) == 9:
                connection._stopped.set()

        monkeypatch.setattr(connection._stopped, "wait", wait)
        connection._run()
    assert pauses[1:] == [2, 4, 8, 16, 32, 60, 60, 60]


@pytest.mark.parametrize(
    "source",
    [
        "tcp://127.0.0.1",
        "ntrip://127.0.0.1:1",
        "ntrip://127.0.0.1:x/A",
        "udp://127.0.0.1:1",
        "absent",
    ],
)
def test_a_source_that_is_none_is_refused_at_once(source):
    with pytest.raises(InputError, match="ntrip://") as failure:
        follow(source.replace("://", f"://me:{PASSWORD}@"))
    assert "cr#t" not in str(failure.value)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="no pseudo-terminals")
def test_a_serial_port(expected):
    import tty

    receiver_end, port = os.openpty()
    tty.setraw(port)
    done = threading.Event()

    def send():  # again and again, since opening a port discards what has come before
        while not done.wait(0.1):
            with suppress(BlockingIOError):
                os.write(receiver_end, stream(0, 1))
        os.set_blocking(receiver_end, True)
        os.write(receiver_end, stream(1, COUNT))

    os.set_blocking(receiver_end, False)
    threading.Thread(target=send, daemon=True).start()
    with closing(follow(f"{os.ttyname(port)}?baud=460800", stop_after=30)) as results:
        taken = gather(results, 1)
        done.set()
        taken += gather(results, COUNT - 1)
    os.close(port), os.close(receiver_end)
    assert_as_expected(taken, expected)


def test_rtklib_as_a_caster_and_as_a_server():
    """Its servers listen on every interface, so they run in a network namespace of their own."""
    isolated = ["unshare", "--user", "--map-root-user", "--net"]
    if not (shutil.which("str2str") and shutil.which("unshare")):
        pytest.skip("needs RTKLIB's str2str and unshare")
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("no network namespace can be made")
    script = Path(__file__).with_name("live_with_rtklib.py")
    run = subprocess.run([*isolated, sys.executable, script], capture_output=True, text=True)
    assert run.stdout.split() == ["ntrip", "agrees", "tcp", "agrees", "refused"], run.stderr


def test_a_slow_refit_holds_up_no_epoch(tmp_path, monkeypatch):
    may_end, refit = threading.Event(), _schedule.refit
    monkeypatch.setattr(_schedule, "refit", lambda *given: may_end.wait() and refit(*given))
    file = tmp_path / "growing.rtcm3"
    file.write_bytes(stream(0, 12))
    with closing(follow(file, stop_after=30)) as results, file.open("ab", buffering=0) as growing:
        gather(results, 12)
        for number in range(12, 17):  # The refit is due at 14.
            growing.write(stream(number, number + 1))
            cold = next(results)
        may_end.set()
        growing.write(stream(17, 21))
        assert next(results).stec_std.min() < 30 < cold.stec_std.min()


# Files


def test_a_growing_file_across_the_weeks_end_a_restart_and_a_rotation(tmp_path, expected):
    file, output = tmp_path / "log.rtcm3", tmp_path / "tec"
    file.write_bytes(b"$GPTXT,starting\r\n" + stream(0, 20) + stream(20, 21)[:30])
    results = first(file, 20, output=output)
    with file.open("ab") as growing:
        growing.write(stream(20, 45)[30:])
    with closing(follow(file, output=output, stop_after=30)) as following:
        results += gather(following, 25)
        opened_earlier = stecal.open_results(output)
        file.rename(tmp_path / "old.rtcm3")
        file.write_bytes(stream(45, 60))
        results += gather(following, 15)
    assert_as_expected(results, expected, 60)

    saved = stecal.open_results(output)
    assert saved.sizes["day"] == 2
    for name in ("stec", "stec_std", "vtec", "zenith_vtec", "roti"):
        np.testing.assert_allclose(saved[name][0], joined(results)[name], atol=1e-9)
    assert ((saved.arc >= 0) == saved.stec.notnull()).all()
    xr.testing.assert_equal(opened_earlier.stec, saved.stec.reindex_like(opened_earlier.stec))
    day = stecal.read_result(output / "LIVE" / "LIVE_2024-03-24.nc")
    assert day.satellite_dcb.count() > 4
    assert len(stecal.to_table(day)) == day.stec.count()


def test_a_folder_of_rinex_files_in_any_order_with_orbits_that_come_late(tmp_path, expected):
    station, folder = receiver()[0], tmp_path / "incoming"
    folder.mkdir()

    def drop(name, start, stop):
        write_observations(station.observations.isel(time=slice(start, stop)), folder / name, "")

    drop("b.rnx", 0, 4), drop("a.rnx", 4, 8), drop("c.rnx.part", 9, 12)
    (folder / "notes.txt").write_text("The cable was changed.")
    orbits = station.write(tmp_path)[1]
    timer = threading.Timer(0.3, shutil.move, [orbits, folder])
    timer.start()
    with pytest.warns(DataWarning, match="passed over"):
        results = first(folder, 8, output=folder / "tec")
    drop("d.rnx", 6, COUNT)
    results += first(folder, 2, output=folder / "tec")
    assert_as_expected(results, expected)


def test_a_glob_of_orbits_is_watched(tmp_path):
    station, file = receiver()[0], tmp_path / "log.rtcm3"
    stecal.synthetic.simulate(45, 10, "2024-03-01", duration=60).write(tmp_path / "orbits")
    file.write_bytes(b"".join(encode_rtcm(station.observations.isel(time=slice(3)))))
    with closing(follow(file, orbits=tmp_path / "orbits/*.sp3", stop_after=30)) as results:
        station.write(tmp_path / "orbits")
        assert next(results).sizes["time"] == 3


def test_data_that_give_nothing_are_explained(tmp_path):
    file = tmp_path / "log"
    file.write_bytes(b"$GPGGA,,,,,,0,00,99.99,,,,,,*48\r\n" * 50)
    with pytest.warns(DataWarning, match="no observations"):
        assert list(follow(file, stop_after=0.1)) == []
    file.write_bytes(b"".join(encode_rtcm(receiver()[0].observations.isel(time=slice(3)))))
    with pytest.warns(DataWarning, match="no orbit"):
        assert list(follow(file, stop_after=0.1)) == []


def test_a_full_disk_is_waited_out(tmp_path, monkeypatch, expected):
    file, copy, failures = tmp_path / "log.rtcm3", shutil.copyfile, [errno.ENOSPC] * 3

    def copy_if_room(*paths):
        if failures:
            raise OSError(failures.pop(), "No space left on device")
        return copy(*paths)

    file.write_bytes(stream(0, 5))
    first(file, 5, output=tmp_path / "tec")
    file.write_bytes(stream())
    monkeypatch.setattr(shutil, "copyfile", copy_if_room)
    with pytest.warns(DataWarning, match="No space left"):
        list(follow(file, output=tmp_path / "tec", stop_after=0.1))
    (path,) = (tmp_path / "tec" / "LIVE").glob("*.*c")
    assert_as_expected([stecal.read_result(path).sortby("sv")], expected)


def test_a_lost_state_keeps_the_days_file_and_its_arcs_apart(tmp_path):
    file = tmp_path / "log.rtcm3"
    for start in (0, 20):
        file.write_bytes(stream(start, start + 4))
        first(file, 4, output=tmp_path / "tec", state=tmp_path / f"state{start}")
    arc = stecal.open_results(tmp_path / "tec").arc.values[0]
    assert len(arc) == 8
    assert set(arc[:4].flat) & set(arc[4:].flat) <= {-1}


def test_a_new_state_changes_nothing_that_the_days_file_says_of_earlier_epochs(tmp_path):
    station, file, output = receiver()[0], tmp_path / "log.rtcm3", tmp_path / "tec"
    file.write_bytes(stream(0, 4))
    earlier = joined(first(file, 4, output=output, state=tmp_path / "old"))
    later = station.observations.isel(time=slice(20, 24)).drop_sel(sv=earlier.sv.item(0))
    later = later.rename(C2W="C2L", L2W="L2L")
    file.write_bytes(b"".join(encode_rtcm(later)))
    first(file, 4, orbits=station.orbits, output=output, state=tmp_path / "new")
    day = stecal.read_result(next(output.glob("*/*.nc")))
    index, groups = stecal.bias_groups(day)
    assert (index >= 0).sum() == day.stec.count()
    second_codes = [{groups[n].codes[1] for n in row[row >= 0]} for row in index]
    assert second_codes == [{"C2W"}] * 4 + [{"C2L"}] * 4
    with pytest.raises(InputError, match="another shell_height"):
        first(file, 4, orbits=station.orbits, output=output, shell_height=350e3)


def test_killed_at_any_moment_it_loses_no_epoch_that_it_gave_out(tmp_path, expected):
    file, output = tmp_path / "log.rtcm3", tmp_path / "tec"
    code = (
        "import sys, stecal.live\n"
        "for tec in stecal.live.follow(sys.argv[1], output=sys.argv[2], stop_after=60):\n"
        "    print(tec.sizes['time'], flush=True)"
    )
    file.write_bytes(stream(0, 3))
    command = [sys.executable, "-c", code, file, output]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child, file.open("ab", 0) as growing:
        given = int(child.stdout.readline())
        growing.write(stream(3, 13))  # These are in the state alone, and a refit has begun.
        given += int(child.stdout.readline())
        growing.write(stream(13, 20))
        time.sleep(0.25)
        child.kill()
        given += sum(map(int, child.stdout))
    later = list(follow(file, output=output, stop_after=0.1))
    assert given + sum(one.sizes["time"] for one in later) <= 20
    (path,) = (output / "LIVE").glob("*.nc")
    assert_as_expected([stecal.read_result(path).sortby("sv")], expected, 20)
