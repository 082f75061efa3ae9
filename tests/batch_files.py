"""Small simulated archives, and estimators that workers can import."""

import functools
import os
import tarfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stecal import SatelliteMethod, calibrate_many
from stecal.batch._cluster import Cluster
from stecal.io.products.sp3_writer import format_sp3
from stecal.io.rinex.writer import write_observations
from stecal.orbits import orbit_satellites, satellite_positions
from stecal.synthetic import simulate

START = np.datetime64("2020-01-01", "ns")
DAY, HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")
QUICK = SatelliteMethod(step=1800)
PATIENCE = 300  # s; only a test that fails waits so long


@functools.cache
def station(name="AAAA", latitude=-35.0, interval=300.0, systems="G", days=5):
    return simulate(
        latitude,
        -58.0,
        START,
        duration=days * 86400.0,
        interval=interval,
        systems=systems,
        truth_step=300.0,
        name=name,
    )


def write_span(simulated, path, start, length=DAY, **attrs):
    """Write the observations from ``start`` after the first midnight."""
    first = START + start
    part = simulated.observations.sel(time=slice(first, first + length - np.timedelta64(1, "s")))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_observations(part.assign_attrs(attrs), path)
    return path


def write_days(simulated, folder, days, **attrs):
    name = simulated.observations.station
    return [write_span(simulated, folder / f"{name}_{n}.rnx", n * DAY, **attrs) for n in days]


def write_orbits(folder, days, simulated=None):
    orbits = (simulated or station()).orbits
    sv = np.array(orbit_satellites(orbits))
    folder.mkdir(parents=True, exist_ok=True)
    for day in days:
        epochs = START + day * DAY + np.arange(96) * np.timedelta64(15, "m")
        content = format_sp3(epochs, sv, satellite_positions(orbits, epochs, sv))
        (folder / f"orbit_{day}.sp3").write_bytes(content)
    return [folder / f"orbit_{day}.sp3" for day in days]


def archive(folder, days):
    """One station and its orbits in one folder."""
    write_days(station(), folder, range(days))
    write_orbits(folder, range(days))
    return folder


def batch_runner(tmp_path, monkeypatch):
    """``calibrate_many`` from the folder "in" to "out", its work done in this process."""
    monkeypatch.setattr(Cluster, "client", lambda self, tasks: None)

    def run(output=tmp_path / "out", **options):
        folder = tmp_path / "in"
        return calibrate_many(folder, folder, output, **{"method": QUICK} | options)

    return run


def outcomes(summary):
    return " ".join(summary.outcome[summary.day.notna()])


@contextmanager
def threaded_client(workers=1):
    """A scheduler and a worker inside this process, which start at once."""
    from distributed import Client, LocalCluster

    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
    ) as cluster:
        client = Client(cluster, set_as_default=False)
        try:
            yield client
        finally:
            client.close()


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def last_day(tracks):
    return int((tracks.time.values[-1] - START) // DAY)


@dataclass(frozen=True)
class Stalling:
    """Once, in a window that ends on ``day``, makes its worker hang while saving the result."""

    signal: str
    day: int

    def __call__(self, tracks):
        if last_day(tracks) == self.day and not Path(self.signal).exists():
            os.fsync = self._hang
        return QUICK(tracks)

    def _hang(self, descriptor):
        Path(f"{self.signal}.part").write_text(str(os.getpid()))
        Path(f"{self.signal}.part").replace(self.signal)
        time.sleep(PATIENCE)


@dataclass(frozen=True)
class Meeting:
    """Holds each worker until a second has come, so that no load on the machine lets one do all."""

    folder: str

    def __call__(self, tracks):
        Path(self.folder, f"{os.getpid()}.pid").touch()
        until(lambda: len(list(Path(self.folder).glob("*.pid"))) > 1)
        return QUICK(tracks).assign(worker=os.getpid())


def deadly(tracks):
    """Ends the process of its worker at the station BBBB."""
    if tracks.station == "BBBB":
        os._exit(1)
    return QUICK(tracks)


def unpack_kept(name, folder):
    """One of the folders that tests/data keeps of a release."""
    with tarfile.open(Path(__file__).parent / "data" / name) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # since Python 3.11.4
        archive.extractall(folder)
