"""Fixtures for every test file."""

import gc
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from archive_servers import serving
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

SLOW = ("test_batch", "test_network", "test_live", "test_real", "test_assessment", "test_cli")
TOGETHER = [
    ("test_network_faults", "test_network_maps", "test_network_solution"),
    ("test_estimators_bayes", "test_estimators_vertical", "test_estimators_thin_layer"),
]


def pytest_configure(config):
    if config.getoption("numprocesses", None):  # Each core has a worker, which inherits these.
        for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        config.option.loadscopereorder = False  # which would leave the few slow tests for the end


def pytest_collection_modifyitems(items):
    """Begin with the slow files, so that the quick ones can even out the workers."""
    items.sort(key=lambda item: not item.path.stem.startswith(SLOW))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """As ``--dist loadfile``, but files that share costly simulations go to one worker."""
    from xdist.scheduler import LoadFileScheduling

    class Sharing(LoadFileScheduling):
        def _split_scope(self, nodeid):
            file = super()._split_scope(nodeid)
            return next((names[0] for names in TOGETHER if Path(file).stem in names), file)

    return Sharing(config, log) if config.getoption("dist") == "loadfile" else None


def pytest_collection_finish():
    gc.freeze()  # The collector need not walk through every imported module again and again.


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout. Tests that ask for it skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("no real data beside the checkout")
    return folder


@pytest.fixture
def accented_home(tmp_path, monkeypatch):
    """A home folder, with the temporary files in it, that netCDF cannot open, as on Windows."""
    import netCDF4

    real = netCDF4.Dataset

    class AsciiOnly(type):  # A subclass of the real one crashes Python when it is collected.
        def __instancecheck__(cls, instance):
            return isinstance(instance, real)

        def __call__(cls, filename, *arguments, **options):
            if not str(filename).isascii():
                raise PermissionError(13, "Permission denied", filename)
            return real(filename, *arguments, **options)

    (tmp_path / "José").mkdir()
    monkeypatch.setattr(netCDF4, "Dataset", AsciiOnly("Dataset", (), {}))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "José"))
    return tmp_path / "José"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty default cache, for a user with no logins and no table of archives."""
    (tmp_path / "archives.toml").touch()
    monkeypatch.setenv("STECAL_ARCHIVES", str(tmp_path / "archives.toml"))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("STECAL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def mirror(tmp_path, cache):
    """An empty folder for copies of the archives."""
    (tmp_path / "mirror").mkdir()
    return tmp_path / "mirror"


@pytest.fixture
def server(mirror):
    """A web server on loopback that shows the mirror."""
    with serving(mirror) as running:
        yield running


@pytest.fixture
def clock(monkeypatch):
    """The downloader's clock, on which waiting takes no time. ``waits`` lists the pauses."""
    waits = []
    fake = SimpleNamespace(
        waits=waits,
        sleep=lambda seconds: waits.append(seconds) if seconds else None,
        monotonic=lambda: sum(waits),
    )
    monkeypatch.setattr("stecal.archives._client.time", fake)
    return fake


@pytest.fixture
def no_cluster(monkeypatch):
    """A batch does its work in this process, which spares it the start of a cluster."""
    monkeypatch.setattr("stecal.batch._cluster.Cluster.client", lambda self, tasks: None)
