import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from stecal import InputError, SatelliteMethod
from stecal.batch._settings import hash_code, make_settings

SOURCE = """
import dataclasses, functools
import numpy as np
import xarray as xr

SCALE = 2.0
TABLE = xr.DataArray(np.arange(2000.0), {"x": np.arange(2000)})

def helper(n, offset=1):
    return offset if n < 1 else SCALE * helper(n - 1)

class Base:
    @property
    def gain(self):
        return 3

@dataclasses.dataclass
class Model(Base):
    names: frozenset

    def __call__(self, x, power):
        return [np.cos(helper(n)) * TABLE[n] * self.gain for n in x if n not in {"x", "y", "z"}]

model = functools.partial(Model(frozenset({"a", "b", "c", "d"})), power=4)
"""


def hash_of_script(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return hash_code(namespace["model"])


def test_the_same_code_has_the_same_hash_further_down_and_in_another_process():
    expected = hash_of_script(SOURCE)
    assert hash_of_script(f"# Moved down.\nUNUSED = 1\n{SOURCE}") == expected
    program = (
        "import sys; from stecal.batch._settings import hash_code\n"
        "names = {'__name__': '__main__'}; exec(sys.argv[1], names)\n"
        "print(hash_code(names['model']))"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", program, SOURCE], env=environment)
    assert printed.decode().strip() == expected


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE = 2.0", "SCALE = 2.5"),
        ("arange(2000.0)", "arange(2000.0) + (np.arange(2000) == 1000)"),
        ("offset=1", "offset=0"),
        ("n < 1", "n <= 1"),
        ("return 3", "return 4"),
        ("np.cos", "np.sin"),
        ('"b"', '"e"'),
        ("power=4", "power=5"),
    ],
)
def test_any_edit_of_a_script_changes_the_hash(old, new):
    assert hash_of_script(SOURCE.replace(old, new)) != hash_of_script(SOURCE)


def test_a_function_that_borrows_a_librarys_name_counts_by_its_own_code():
    source = (
        "import functools, stecal.mapping\n"
        "GAIN = 2\n"
        "model = functools.wraps(stecal.mapping.thin_shell)(lambda elevation, height: GAIN)"
    )
    assert hash_of_script(source) != hash_of_script(source.replace("= 2", "= 3"))


@pytest.mark.parametrize(
    "script", ["from my_model import model", "import my_model\nmodel = lambda x: my_model.model(x)"]
)
def test_an_edit_of_the_users_modules_changes_the_hash(tmp_path, monkeypatch, script):
    (tmp_path / "my_model.py").write_text("from my_gain import gain\ndef model(x): return gain(x)")
    (tmp_path / "my_gain.py").write_text("def gain(x): return 2 * x")
    monkeypatch.syspath_prepend(tmp_path)
    try:
        before = hash_of_script(script)
        assert hash_of_script(script) == before
        (tmp_path / "my_gain.py").write_text("def gain(x): return 3 * x")
        assert hash_of_script(script) != before
    finally:
        del sys.modules["my_model"], sys.modules["my_gain"]


def test_settings_count_by_their_meaning():
    def mark(**options):
        return make_settings(options, 86400.0, None, False).fingerprint

    assert mark(method="satellite") == mark(method=SatelliteMethod(), elevation_mask=np.int8(10))
    assert mark(method="satellite") != mark(method=SatelliteMethod(step=600))
    assert mark(method="satellite") != mark(method="arc")
    assert mark(method="arc", systems="GE") == mark(method="arc", systems=iter(["G", "E"]))


def test_what_cannot_reach_a_worker_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        make_settings({"method": lambda tracks: lock}, 86400.0, None, False)
