"""Figures of results and assessments. They need the ``plot`` extra, matplotlib.

Each function returns the axes or the figure that it drew on. None shows or saves anything, or
changes matplotlib's settings.
"""

from stecal.plot._biases import biases
from stecal.plot._bubbles import bubbles
from stecal.plot._budget import error_budget
from stecal.plot._keograms import keogram, travel_time
from stecal.plot._maps import animate_map, grid_map, pierce_points, tec_map, tec_maps
from stecal.plot._pages import assessment, comparison, overview
from stecal.plot._paper import (
    colocation,
    levelling_distribution,
    model_distribution,
    model_error,
    rate_of_tec,
    synthetic_stec,
)
from stecal.plot._series import roti, stec, vtec
from stecal.plot._sky import sky
from stecal.plot._storms import storm
from stecal.plot._waves import detrended_arcs, spectrogram

__all__ = [
    "animate_map",
    "assessment",
    "biases",
    "bubbles",
    "colocation",
    "comparison",
    "detrended_arcs",
    "error_budget",
    "grid_map",
    "keogram",
    "levelling_distribution",
    "model_distribution",
    "model_error",
    "overview",
    "pierce_points",
    "rate_of_tec",
    "roti",
    "sky",
    "spectrogram",
    "stec",
    "storm",
    "synthetic_stec",
    "tec_map",
    "tec_maps",
    "travel_time",
    "vtec",
]
