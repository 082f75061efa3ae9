"""Calibrated total electron content, with error bars, from GNSS observations.

:func:`calibrate` does the whole job. The other names are its stages, for composing by hand.
"""

import importlib as _importlib
import typing as _typing

from stecal import _moved, mapping, signals, timescales
from stecal.arcs import find_arcs
from stecal.biases import add_published_biases, code_biases, write_biases
from stecal.calibration import calibrate, estimate
from stecal.errors import DataWarning, InputError
from stecal.estimators import ArcMethod, BayesMethod, Estimator, SatelliteMethod
from stecal.expansion import Expansion, Polynomial
from stecal.geometry import add_geometry, look_angles, pierce_points
from stecal.io.biases import read_biases
from stecal.io.ionex import read_ionex, write_ionex
from stecal.io.netcdf import read_result, write_result
from stecal.io.observations import read_observations
from stecal.io.summary import FileSummary, describe
from stecal.io.table import to_table, write_csv
from stecal.ionosphere import IonosphereModel, Layer, Prior, RandomField
from stecal.levelling import level
from stecal.mapping import MappingFunction
from stecal.modip import modified_dip
from stecal.observables import BiasGroup, bias_groups, form_observables
from stecal.orbits import read_orbits, satellite_positions
from stecal.position import receiver_position
from stecal.preparation import prepare, signal_strength
from stecal.published_maps import interpolate_ionex, map_difference
from stecal.rates import add_rates
from stecal.reduction import Reduction, Solution
from stecal.screening import screen_arcs
from stecal.version import __version__
from stecal.vertical_tec import add_vertical_tec

_moved.keep_old_paths()

# The modules that calibrate does not need, with the names that they give. Each is imported on
# first use, so that a script waits only for what it calls. Type checkers see the plain imports.
_ON_FIRST_USE = {
    "archives": ("cache_folder", "check_archives", "download", "list_stations"),
    "assessment": ("assess", "colocation", "decompose", "error_budget"),
    "batch": ("calibrate_many", "open_results"),
    "disturbances": (
        "aatr",
        "bubble_drift",
        "bubble_occurrence",
        "find_bubbles",
        "add_detrended_tec",
        "grid",
        "quiet_day_departure",
        "wave_velocity",
    ),
    "exports.cmn": ("write_cmn",),
    "exports.madrigal": ("write_madrigal",),
    "ionosphere.fitted": ("FittedIonosphere", "map_tec", "predict_tec", "read_ionosphere"),
    "network": ("calibrate_network", "fit_ionosphere"),
    "sources": ("source_angles",),
    "from_archives": ("calibrate_station",),
    "live": ("LiveCalibration", "follow"),
    "plot": (),
    "synthetic": (),
}

if _typing.TYPE_CHECKING:
    from stecal import plot, synthetic
    from stecal.archives import cache_folder, check_archives, download, list_stations
    from stecal.assessment import assess, colocation, decompose, error_budget
    from stecal.batch import calibrate_many, open_results
    from stecal.disturbances import (
        aatr,
        add_detrended_tec,
        bubble_drift,
        bubble_occurrence,
        find_bubbles,
        grid,
        quiet_day_departure,
        wave_velocity,
    )
    from stecal.exports.cmn import write_cmn
    from stecal.exports.madrigal import write_madrigal
    from stecal.from_archives import calibrate_station
    from stecal.ionosphere.fitted import FittedIonosphere, map_tec, predict_tec, read_ionosphere
    from stecal.live import LiveCalibration, follow
    from stecal.network import calibrate_network, fit_ionosphere
    from stecal.sources import source_angles
else:

    def __getattr__(name: str) -> _typing.Any:
        for module, names in _ON_FIRST_USE.items():
            if name == module:
                return _importlib.import_module(f"stecal.{module}")
            if name in names:
                return getattr(_importlib.import_module(f"stecal.{module}"), name)
        raise AttributeError(f"module 'stecal' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "ArcMethod",
    "BayesMethod",
    "BiasGroup",
    "DataWarning",
    "Estimator",
    "Expansion",
    "FileSummary",
    "FittedIonosphere",
    "InputError",
    "IonosphereModel",
    "Layer",
    "LiveCalibration",
    "MappingFunction",
    "Polynomial",
    "Prior",
    "RandomField",
    "Reduction",
    "SatelliteMethod",
    "Solution",
    "__version__",
    "aatr",
    "add_detrended_tec",
    "add_geometry",
    "add_published_biases",
    "add_rates",
    "add_vertical_tec",
    "assess",
    "bias_groups",
    "bubble_drift",
    "bubble_occurrence",
    "cache_folder",
    "calibrate",
    "calibrate_many",
    "calibrate_network",
    "calibrate_station",
    "check_archives",
    "code_biases",
    "colocation",
    "decompose",
    "describe",
    "download",
    "error_budget",
    "estimate",
    "find_arcs",
    "find_bubbles",
    "fit_ionosphere",
    "follow",
    "form_observables",
    "grid",
    "interpolate_ionex",
    "level",
    "list_stations",
    "look_angles",
    "map_difference",
    "map_tec",
    "mapping",
    "modified_dip",
    "open_results",
    "pierce_points",
    "plot",
    "predict_tec",
    "prepare",
    "quiet_day_departure",
    "read_biases",
    "read_ionex",
    "read_ionosphere",
    "read_observations",
    "read_orbits",
    "read_result",
    "receiver_position",
    "satellite_positions",
    "screen_arcs",
    "signal_strength",
    "signals",
    "source_angles",
    "synthetic",
    "timescales",
    "to_table",
    "wave_velocity",
    "write_biases",
    "write_cmn",
    "write_csv",
    "write_ionex",
    "write_madrigal",
    "write_result",
]
