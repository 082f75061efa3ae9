"""What one step hands to the next, as JSON that gives back every bit and holds no code.

Arrays are in Base64. Most cells of a station's grid are NaN, and those take one bit each.
"""

import base64
import hashlib
import json
import sys
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from stecal.core.datasets import Array


def pack(value: Any) -> bytes:
    """Numbers, text, arrays and datasets, and any lists, tuples and dictionaries of them.

    Examples
    --------
    >>> unpack(pack({"tec": (np.array([1.5, np.nan]), "TECu")}))
    {'tec': (array([1.5, nan]), 'TECu')}
    """
    return json.dumps(_plain(value)).encode("ascii")


def unpack(content: bytes) -> Any:
    """The value again."""
    return json.loads(content, object_hook=_restored)


def digest_of(content: bytes) -> str:
    """The hash that ``file_digest`` gives for a file of this content."""
    return hashlib.sha256(content).hexdigest()[:32]


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return {"scalar": _plain(np.asarray(value))}
    if isinstance(value, np.ndarray):
        return {"array": _plain_array(value)}
    if isinstance(value, xr.Dataset):
        variables = {
            name: [one.dims, one.values, _attributes(one.attrs)]
            for name, one in value.variables.items()
        }
        return {"dataset": _plain([variables, list(value.coords), _attributes(value.attrs)])}
    if isinstance(value, Mapping):
        return {"dict": [_plain([key, item]) for key, item in value.items()]}
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return {"named": [type(value).__module__, type(value).__name__, *map(_plain, value)]}
    if isinstance(value, tuple):
        return {"tuple": list(map(_plain, value))}
    if isinstance(value, bytes):
        return {"bytes": base64.b64encode(value).decode("ascii")}
    return list(map(_plain, value)) if isinstance(value, list) else value


def _attributes(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Those of other kinds than a result's file could hold become text."""
    usual = str | int | float | list | tuple | dict | np.generic | np.ndarray | None
    return {key: value if isinstance(value, usual) else str(value) for key, value in attrs.items()}


def _plain_array(array: Array) -> Any:
    # The order in memory is kept, since the last digits of a sum depend on it.
    by_columns = bool(np.isfortran(array))
    flat = array.ravel("F" if by_columns else "C")
    content: list[Any]
    if flat.dtype.kind in "OT":
        flat, content = flat.astype(object), flat.tolist()
    elif flat.dtype.kind == "f":
        known = ~np.isnan(flat)
        content = [np.packbits(known).tobytes(), flat[known].tobytes()]
    else:
        content = [zlib.compress(flat.tobytes(), 1)]
    return _plain([flat.dtype.str, list(array.shape), by_columns, content])


def _restored_array(kind: str, shape: list[int], by_columns: bool, content: list[Any]) -> Array:
    flat = np.empty(int(np.prod(shape)), kind)
    if flat.dtype.kind == "O":
        flat[:] = content
    elif flat.dtype.kind == "f":
        known = np.unpackbits(np.frombuffer(content[0], np.uint8), count=flat.size).view(bool)
        flat[:], flat[known] = np.nan, np.frombuffer(content[1], kind)
    else:
        flat[:] = np.frombuffer(zlib.decompress(content[0]), kind)
    return flat.reshape(shape, order="F" if by_columns else "C")


def _restored(tagged: dict[str, Any]) -> Any:
    match next(iter(tagged.items())):
        case "scalar", array:
            return array[()]
        case "array", parts:
            return _restored_array(*parts)
        case "dataset", [variables, coords, attrs]:
            every = {name: tuple(parts) for name, parts in variables.items()}
            return xr.Dataset(every, attrs=attrs).set_coords(coords)
        case "dict", pairs:
            return dict(pairs)
        case "tuple", items:
            return tuple(items)
        case "bytes", text:
            return base64.b64decode(text)
        case "named", [module, name, *fields] if module.startswith("stecal."):
            return tuple.__new__(vars(sys.modules[module])[name], fields)
    raise ValueError(f"{list(tagged)} is nothing that stecal packs")
