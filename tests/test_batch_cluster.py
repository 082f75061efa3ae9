"""Real schedulers and workers, in processes that these tests start and kill."""

import json
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import xarray as xr
from batch_files import (
    PATIENCE,
    Meeting,
    Stalling,
    archive,
    deadly,
    station,
    threaded_client,
    until,
    write_days,
)
from networks import members, solve

from stecal import DataWarning, read_result
from stecal.batch import calibrate_many

ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path])}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

# No guard of __main__, and a mapping function that only this script knows.
SCRIPT = """
import copy, logging, os, sys
import dask, distributed, netCDF4
from batch_files import Stalling
from stecal.batch import calibrate_many

def state():
    loggers = [logging.getLogger(name) for name in ("", "distributed", "tornado")]
    levels = [(one.level, [handler.level for handler in one.handlers]) for one in loggers]
    return dict(os.environ), copy.deepcopy(dask.config.config), levels

before = state()
folder, output, signal = sys.argv[1:]
summary = calibrate_many(
    folder, folder, output, workers=1, block_days=2, method=Stalling(signal, 3),
    mapping=lambda elevation, height: 3 - elevation / 45, roti_window=1200,
)
assert state() == before
print(*summary.outcome)
"""


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def family_of(process):
    with suppress(psutil.NoSuchProcess):
        return process.children(recursive=True)
    return []


def sockets_of(process):
    with suppress(psutil.NoSuchProcess):  # a short-lived child
        return process.net_connections()
    return []


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """The address of a scheduler with two workers, and the process that restarts them."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    file, started = folder / "scheduler.json", []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", file]
        environment = ENVIRONMENT | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
        if sys.platform == "linux":  # Each new worker then need not import Dask again.
            environment["DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD"] = "forkserver"
        started.append(psutil.Popen(command, env=environment, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        start("worker", "--nworkers", "2", "--nthreads", "1", "--local-directory", folder)
        until(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        address = json.loads(file.read_text())["address"]
        client = Client(address, timeout=PATIENCE, set_as_default=False)
        client.wait_for_workers(2, PATIENCE)
        client.close()
        yield address, started[1]
    finally:
        for process in started:
            kill([process, *family_of(process)])
            process.wait()


def test_a_cluster_shares_out_one_station_and_changes_no_digit(scheduler, tmp_path):
    folder = archive(tmp_path / "in", 3)
    options = {"method": Meeting(str(tmp_path)), "block_days": 2}
    there = calibrate_many(folder, folder, tmp_path / "a", client=scheduler[0], **options)
    with threaded_client() as client:
        here = calibrate_many(folder, folder, tmp_path / "b", client=client, **options)
        assert client.status == "running"
        assert not client.cluster.scheduler.extensions["semaphores"].max_leases
    results = [[read_result(file) for file in summary.file] for summary in (there, here)]
    for one, other in zip(*results, strict=True):
        xr.testing.assert_identical(one, other.assign(worker=one.worker))
    assert len({result.worker.item() for result in results[0]}) == 2


def test_a_worker_killed_while_it_writes_loses_nothing(scheduler, tmp_path):
    address, nannies = scheduler
    folder, output, signal = archive(tmp_path / "in", 2), tmp_path / "out", tmp_path / "signal"
    method = Stalling(str(signal), 1)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(calibrate_many, folder, folder, output, client=address, method=method)
        until(lambda: signal.exists() or running.done())
        assert list(output.glob("AAAA/.*.tmp"))
        assert not (output / "AAAA/AAAA_2020-01-01.nc").exists()
        (worker,) = [p for p in family_of(nannies) if p.pid == int(signal.read_text())]
        worker.kill()
        summary = running.result()
    assert summary.outcome.tolist() == ["done"] * 2
    assert sorted(map(str, (output / "AAAA").iterdir())) == summary.file.tolist()
    assert read_result(summary.file[0]).sizes["time"] == 288


def test_a_network_loses_nothing_with_a_worker(scheduler, tmp_path):
    stations, signal, caller = members(2, hours=1), tmp_path / "signal", os.getpid()

    def mapping(elevation, height):
        if os.getpid() != caller and not signal.exists():
            signal.touch()
            os._exit(1)
        return 3 - elevation / 45

    options = {"mapping": mapping, "roti_window": 900}
    with warnings.catch_warnings(action="ignore"):
        there = solve(stations, client=scheduler[0], output=tmp_path / "out", **options)
        xr.testing.assert_identical(there.compute(), solve(stations, **options))
    assert signal.exists()


def test_a_task_that_kills_every_worker_fails_alone(scheduler, tmp_path):
    folder = archive(tmp_path / "in", 2)
    write_days(station(), folder / "other", [0], station="BBBB")
    with pytest.warns(DataWarning, match="Workers died"):
        summary = calibrate_many(folder, folder, tmp_path, client=scheduler[0], method=deadly)
    assert summary.outcome.tolist() == ["done", "done", "failed"]
    assert summary.station[2] == "BBBB"


def test_a_killed_script_leaves_no_process_and_is_taken_up_again(tmp_path):
    folder, output, signal = archive(tmp_path / "in", 4), tmp_path / "out", tmp_path / "signal"
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, tmp_path / "script.py", folder, output, signal]
    script = psutil.Popen(command, env=ENVIRONMENT)
    family = []
    try:
        until(lambda: signal.exists() or script.poll() is not None)
        assert signal.exists()
        family = family_of(script)
        sockets = [one for process in family for one in sockets_of(process)]
        assert {one.laddr.ip for one in sockets} == {"127.0.0.1"}
        script.kill()
        script.wait()
        until(lambda: all(map(is_gone, family)))
    finally:
        kill([*family_of(script), script, *family])
    saved = [read_result(path) for path in output.glob("AAAA/*.nc")]
    assert saved
    assert list(output.glob("AAAA/.*.tmp"))

    again = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, check=False)
    assert again.stderr == ""
    assert sorted(again.stdout.split()) == ["current"] * len(saved) + ["done"] * (4 - len(saved))
    assert len(list((output / "AAAA").iterdir())) == 4


def test_a_scheduler_that_dies_is_one_line(tmp_path):
    folder, signal = archive(tmp_path / "in", 1), tmp_path / "signal"
    program = (
        "import sys, batch_files, stecal.cli, stecal.cli._batch as command\n"
        "command.settings = lambda options: {'method': batch_files.Stalling(sys.argv[1], 0)}\n"
        "sys.exit(stecal.cli.main(sys.argv[2:]))"
    )
    arguments = [signal, "batch", folder, "--orbits", folder, "-o", tmp_path / "out"]
    command = [sys.executable, "-c", program, *arguments]
    script = psutil.Popen(command, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True)
    family = []
    try:
        until(lambda: signal.exists() or script.poll() is not None)
        family = family_of(script)
        kill(script.children())
        (line,) = script.communicate(timeout=PATIENCE)[1].splitlines()
        until(lambda: all(map(is_gone, family)))
    finally:
        kill([script, *family])
    assert script.returncode == 1
    assert line.startswith("error: The Dask scheduler") and "has stopped" in line
