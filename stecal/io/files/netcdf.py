"""Any dataset to and from a netCDF file, at any path.

On Windows the netCDF library cannot open a path with a letter outside ASCII, such as one under the
home folder of José. It is therefore never given one, on any system: such a file is read as bytes,
and is written elsewhere and then copied.
"""

import errno
import os
import pathlib
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

import numpy as np
import xarray as xr

from stecal.core.datasets import Path
from stecal.errors import InputError
from stecal.io.files.output import atomic_path

_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}
_CHUNK_EPOCHS = 2880  # a day at 30 s
_PROBE = 1 << 20  # bytes that are written to learn why a file cannot grow


def save_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Save a dataset as compressed netCDF-4, whole or not at all. A full disk raises OSError."""
    with atomic_path(path) as temporary, ascii_path(temporary) as file:
        try:
            _write(dataset.drop_encoding(), file)
        except (OSError, RuntimeError) as error:
            _probe_for_room(file, "" if file == temporary else f" in {file.parents[1]}")
            raise OSError(errno.EIO, f"Cannot write {path}: {error}.") from error
        except TypeError as error:
            raise InputError(f"Cannot write {path}: {error}. Change or remove it.") from error


def load_netcdf(path: Path, *, remedy: str = "Pass a file that stecal saved.") -> xr.Dataset:
    """Load a file into memory. The error for one that is no netCDF ends with the remedy."""
    if not pathlib.Path(path).expanduser().is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with open_netcdf(path) as stored:
            return stored.load().drop_encoding()
    except (OSError, RuntimeError, ValueError) as error:
        message = f"{path} is not a netCDF file, or is damaged ({error}). {remedy}"
        raise InputError(message) from error


def open_netcdf(path: Path) -> xr.Dataset:
    """Open a file without loading its values, for a ``with`` block. Errors are the library's."""
    source: Any = _name_or_content(path)
    return xr.open_dataset(source, engine="netcdf4", decode_timedelta=False)


def netcdf_attributes(path: Path) -> dict[str, Any]:
    """The global attributes of a file, in a fraction of the time that opening it takes."""
    with _opened_raw(path) as stored:
        return dict(stored.__dict__)


def netcdf_part(path: Path, names: Iterable[str]) -> tuple[xr.Dataset, frozenset[str]]:
    """Those of some variables that a file has, and the names of all. It is as much quicker."""
    with _opened_raw(path) as stored:
        stored.set_auto_maskandscale(False)
        stored.set_auto_chartostring(False)
        every, attrs = stored.variables, dict(stored.__dict__)
        raw = {
            name: (
                one.dimensions,
                np.asarray(one[...], str if one.dtype is str else None),
                one.__dict__,
            )
            for name in names
            if (one := every.get(name)) is not None
        }
    part = xr.decode_cf(xr.Dataset(raw, attrs=attrs), decode_coords=False, decode_timedelta=False)
    return part, frozenset(every)


def _opened_raw(path: Path) -> Any:
    import netCDF4

    source = _name_or_content(path)
    name, memory = (source, None) if isinstance(source, str) else ("memory", source)
    return netCDF4.Dataset(name, memory=memory)


def _name_or_content(path: Path) -> str | bytes:
    file = pathlib.Path(path).expanduser().absolute()
    return str(file) if str(file).isascii() else file.read_bytes()


@contextmanager
def ascii_path(file: pathlib.Path) -> Iterator[pathlib.Path]:
    """A path to write in place of a file, to which it is copied in the end.

    A file that netCDF made in memory would lose the order of its variables, and refuse changes.
    """
    scratch = None if str(file).isascii() else _ascii_folder()
    if scratch is None:
        yield file
        return
    with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as folder:
        stand_in = pathlib.Path(folder, file.name)
        yield stand_in
        shutil.copyfile(stand_in, file)


def _ascii_folder() -> str | None:
    """A folder for temporary files. Windows has the usual one under the user's home."""
    folders = [tempfile.gettempdir(), os.getenv("PUBLIC"), os.getenv("PROGRAMDATA"), "/tmp"]
    return next((f for f in folders if f and f.isascii() and os.access(f, os.W_OK)), None)


def _write(dataset: xr.Dataset, file: pathlib.Path) -> None:
    """Write what is in memory at once, and lazy variables one by one.

    Each is loaded before it is written: HDF5 cannot be read and written by two threads at a time.
    """
    lazy = [name for name, variable in dataset.data_vars.items() if variable.chunks]
    _write_part(dataset.drop_vars(lazy).compute(), file, "w")
    for name in lazy:
        _write_part(xr.Dataset({name: dataset.variables[name].compute()}), file, "a")


def _write_part(part: xr.Dataset, file: pathlib.Path, mode: Literal["w", "a"]) -> None:
    encoding = {name: _encoding(variable) for name, variable in part.data_vars.items()}
    # CF allows no missing value in an axis, and xarray would declare one.
    encoding |= {name: {"_FillValue": None} for name in part.indexes}
    part.to_netcdf(file, mode, engine="netcdf4", format="NETCDF4", encoding=encoding)


def _encoding(variable: xr.DataArray) -> dict[str, object]:
    """Compression in runs of one satellite's epochs, which differ little from one to the next."""
    if variable.dtype.kind not in "biuf" or not variable.ndim or not variable.size:
        return {}
    if "time" not in variable.dims:
        return dict(_COMPRESSION)
    chunks = [
        1 if dim in ("station", "sv") else min(size, _CHUNK_EPOCHS)
        for dim, size in variable.sizes.items()
    ]
    return {**_COMPRESSION, "chunksizes": tuple(chunks)}


def _probe_for_room(file: pathlib.Path, where: str) -> None:
    """Raise the system's own error, which netCDF hides behind "HDF error"."""
    try:
        with file.open("ab") as stream:
            stream.write(bytes(_PROBE))
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}{where}") from error
    finally:
        with suppress(OSError):  # netCDF may keep the file open, and with it the space
            os.truncate(file, 0)
