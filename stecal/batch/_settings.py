"""The options of a batch: checked, packed for the workers, and hashed for later runs."""

import hashlib
import inspect
import io
import pathlib
import site
import sys
import sysconfig
import types
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from stecal.calibration import calibrate
from stecal.core.checks import Duration, in_seconds
from stecal.errors import InputError
from stecal.estimators import require_biases, resolve
from stecal.io.netcdf import FORMAT_VERSION
from stecal.io.streams.dating import check_date
from stecal.preparation import check_options, prepare
from stecal.rates import check_roti_window
from stecal.signals import system_letters
from stecal.version import __version__

DAY = 86400.0  # s


@dataclass(frozen=True)
class Settings:
    """What every station-day of a batch shares."""

    options: bytes
    """The pickled keywords of ``calibrate``. Each call unpacks its own: no state carries over."""
    systems: str | None
    engine: str
    date: str | None
    overlap: float
    block_days: int | None
    with_biases: bool
    version: str
    fingerprint: str
    """Changes whenever the settings might give another result."""


def make_settings(
    options: Mapping[str, Any], overlap: Duration, block_days: int | None, with_biases: bool
) -> Settings:
    """Refuse options that would fail every station-day, and pack the others."""
    import cloudpickle

    overlap = in_seconds(overlap, "overlap", allow_zero=True)
    if overlap > DAY:
        raise InputError(f"overlap is {overlap!r}. Give seconds, from 0 to {DAY:g}.")
    if block_days is not None and not (isinstance(block_days, Integral) and block_days >= 1):
        raise InputError(f"block_days is {block_days!r}. Give a whole number, 1 or more.")
    keywords = _checked_keywords(options, with_biases)
    try:
        packed = cloudpickle.dumps(keywords)
    except Exception as error:
        raise InputError(
            f"The options cannot be sent to other processes ({error}). Give an estimator and a "
            "mapping function that hold no open file, lock or connection."
        ) from error
    # An elevation mask of 10 is the same as one of 10.0.
    meanings = {key: float(v) if isinstance(v, Real) else v for key, v in keywords.items()}
    return Settings(
        options=packed,
        systems=keywords["systems"],
        engine=keywords["engine"],
        date=keywords["date"],
        overlap=overlap,
        block_days=None if block_days is None else int(block_days),
        with_biases=with_biases,
        version=__version__,
        fingerprint=hash_code([meanings, overlap, with_biases, __version__, FORMAT_VERSION]),
    )


def check_release(of_client: str) -> None:
    """Refuse to work for a client that has another release."""
    if of_client != __version__:
        raise InputError(
            f"A worker has stecal {__version__} and the client {of_client}. "
            "Install the same release on both."
        )


def _checked_keywords(options: Mapping[str, Any], with_biases: bool) -> dict[str, Any]:
    """Every keyword of ``calibrate`` but ``biases``, with defaults where none is given."""
    of_prepare = prepare.__kwdefaults__ or {}
    defaults = of_prepare | (calibrate.__kwdefaults__ or {})
    del defaults["biases"]
    if unknown := sorted(set(options) - set(defaults)):
        raise InputError(f"There is no option {unknown[0]}. Choose among {', '.join(defaults)}.")
    keywords = defaults | dict(options)
    if keywords["systems"] is not None:
        keywords["systems"] = "".join(system_letters(keywords["systems"]))
    keywords["date"] = check_date(keywords["date"])
    check_options(**{key: value for key, value in keywords.items() if key in of_prepare})
    check_roti_window(keywords["roti_window"])
    name, keywords["method"] = resolve(keywords["method"])
    require_biases(name, with_biases)
    return keywords


def hash_code(value: object) -> str:
    """A hash that is the same in every process, until a value or the user's code in it changes.

    It is of what a worker would get: the pickle, which holds the code of a script or a notebook,
    and the files of the user's own modules, which a pickle only names. ``dask.base.tokenize``
    misses an edit of those files, and differs in each process for a class of a script.

    Examples
    --------
    >>> hash_code(lambda x: x + 1) == hash_code(lambda x: x + 1) != hash_code(lambda x: x + 2)
    True
    """
    import cloudpickle

    modules: set[types.ModuleType | None] = set()

    class Pickler(cloudpickle.Pickler):
        """Leaves out what differs between two runs of the same code. It is never unpickled."""

        def persistent_id(self, part: Any) -> Any:
            if isinstance(part, str):  # Equal texts are one object only by chance.
                return ascii(part).encode()
            if isinstance(part, set | frozenset):  # Their order is random.
                return sorted(map(hash_code, part))
            return None

        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, types.CodeType):  # without its file's name and line numbers
                return tuple, (part.co_code, part.co_consts, part.co_names)
            modules.add(inspect.getmodule(part))
            reduction = super().reducer_override(part)
            if reduction is NotImplemented:
                return reduction
            # A function goes without its script's path, and a class without its random id.
            return (
                tuple,
                (part.__bases__ if isinstance(part, type) else part.__code__,),
                *reduction[2:],
            )

    stream = io.BytesIO()
    Pickler(stream).dump(value)
    for path in _own_source_files(modules):
        stream.write(path.read_bytes())
    return hashlib.sha256(stream.getvalue()).hexdigest()[:32]


def _own_source_files(modules: Iterable[types.ModuleType | None]) -> list[pathlib.Path]:
    """The files of those modules that are the user's own, and of the user's that they import."""
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    libraries.append(str(pathlib.Path(__file__).parents[1]))
    files: dict[str, pathlib.Path] = {}
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module is None or module is sys.modules["__main__"] or module.__name__ in files:
            continue
        path = pathlib.Path(getattr(module, "__file__", None) or "")
        if not any(map(path.is_relative_to, libraries)) and path.is_file():
            files[module.__name__] = path
            waiting += map(inspect.getmodule, list(vars(module).values()))
    return [files[name] for name in sorted(files)]
