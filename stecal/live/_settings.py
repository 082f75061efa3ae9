"""The arguments of a live calibration, checked. Times are nanoseconds of ``datetime64``."""

import os
import pathlib
from typing import Any

import xarray as xr

from stecal.arcs import arc_limits
from stecal.core.checks import Duration, in_seconds
from stecal.errors import InputError
from stecal.io.biases import read_biases
from stecal.observables import parse_overrides
from stecal.preparation import check_options
from stecal.rates import check_roti_window
from stecal.signals import system_letters

SECOND = 10**9
DAY = 86400 * SECOND

_LONGEST_GAP = 3600.0  # s


class Settings:
    """The keywords of :class:`~stecal.LiveCalibration`. ``options`` are for ``prepare``."""

    def __init__(
        self,
        *,
        refit_interval: Duration = 1800.0,
        history: Duration = 172800.0,
        roti_window: Duration = 300.0,
        station: str | None = None,
        **options: Any,
    ) -> None:
        check_options(**options)
        if not isinstance(options.get("biases"), xr.Dataset | None):
            options["biases"] = read_biases(options["biases"])
        self.refit_interval = _nanoseconds(refit_interval, "refit_interval")
        self.history = _nanoseconds(history, "history")
        self.roti_window, self.station = check_roti_window(roti_window), station
        self.max_gap = min(arc_limits(options.get("max_gap", 150.0), 0)[0], _LONGEST_GAP)
        # These three act on the epochs as they come, so a refit has no need of them.
        self.systems = _systems(options.pop("systems", None))
        self.signals = parse_overrides(options.pop("signals", None))
        self.engine = options.pop("engine", "native")
        self.options = options


def absolute(path: Any, name: str) -> pathlib.Path:
    """An argument that is a path, in a form that outlasts a change of the working directory."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{name} is {path!r}. Give a path.")
    return pathlib.Path(path).expanduser().resolve()


def _systems(systems: Any) -> tuple[str, ...]:
    letters = system_letters(systems)
    if systems is not None and "S" in letters:
        raise InputError(
            "SBAS cannot be calibrated live, because its codes cannot level its phases. Take S out "
            "of systems, or record the data and use calibrate."
        )
    return tuple(letter for letter in letters if letter != "S")


def _nanoseconds(value: Duration, name: str) -> int:
    seconds = in_seconds(value, name)
    if not 300 <= seconds <= 30 * 86400:
        raise InputError(f"{name} is {value!r}. Give from 300 s to 30 days.")
    return int(seconds) * SECOND
