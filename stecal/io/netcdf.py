"""Results as compressed netCDF-4 files."""

import pathlib

import numpy as np
import xarray as xr

from stecal._datasets import Path, require
from stecal.errors import InputError
from stecal.io._bytes.output import atomic_path

FORMAT_VERSION = 1
"""Raised whenever a release changes the meaning of what is stored."""

CONVENTIONS = "CF-1.11"

_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}
_CHUNK_EPOCHS = 2880


def write_result(result: xr.Dataset, path: Path) -> None:
    """Save a result as compressed netCDF-4, with no loss of precision.

    The file appears whole or not at all; one that is already there is replaced only on success.

    Parameters
    ----------
    result
        What :func:`stecal.calibrate` returns, or a selection from it.
    path
        The file to write. Its folder must exist.

    Examples
    --------
    >>> import tempfile
    >>> result = xr.Dataset({"stec": (("time", "sv"), [[21.5]])}, {"sv": ["G05"]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_result(result, f"{folder}/tec.nc")
    ...     read_result(f"{folder}/tec.nc").stec.item()
    21.5
    """
    require(result, ("stec",), "calibrate")
    stamps = {"Conventions": CONVENTIONS, "format_version": FORMAT_VERSION}
    stored = result.drop_encoding().assign_attrs(stamps | result.attrs)
    encoding = {name: _encoding(variable) for name, variable in stored.data_vars.items()}
    with atomic_path(path) as temporary:
        stored.to_netcdf(temporary, engine="netcdf4", format="NETCDF4", encoding=encoding)


def read_result(path: Path) -> xr.Dataset:
    """Load into memory a result saved by :func:`write_result` or by its ``to_netcdf`` method.

    Parameters
    ----------
    path
        The file to read.

    Raises
    ------
    InputError
        If the file is no result, is damaged, or has a newer format than this release knows.
    """
    file = pathlib.Path(path).expanduser().absolute()
    if not file.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with xr.open_dataset(file, engine="netcdf4", decode_timedelta=False) as stored:
            check_format(stored, path)
            return stored.load().drop_encoding()
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path} is not a netCDF file, or is damaged ({error}). "
            "Pass a file that write_result saved."
        ) from error


def _encoding(variable: xr.DataArray) -> dict[str, object]:
    """Compression in runs of one satellite's epochs, which differ little from one to the next."""
    if variable.dtype.kind not in "biuf" or not variable.ndim or not variable.size:
        return {}
    if "time" not in variable.dims:
        return dict(_COMPRESSION)
    chunks = [
        min(size, _CHUNK_EPOCHS) if dim != "sv" else 1 for dim, size in variable.sizes.items()
    ]
    return {**_COMPRESSION, "chunksizes": tuple(chunks)}


def check_format(stored: xr.Dataset, path: Path) -> None:
    """Refuse an opened file that is no result, or one of a newer format."""
    version = stored.attrs.get("format_version")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade stecal."
        )
    if not isinstance(version, int | np.integer) or version < 1 or "stec" not in stored:
        raise InputError(
            f"{path} is netCDF but no stecal result: it lacks stec or a valid format_version. "
            "Open it with xarray.open_dataset instead."
        )
