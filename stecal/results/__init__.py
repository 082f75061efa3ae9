"""Results of several stations: stacking them into one dataset, and taking that apart again.

The result of one station lies over ``(time, sv)`` and describes the station in its attributes.
A *stacked* dataset, as ``open_results`` and ``calibrate_network`` give it, holds many:

========================================== ==========================================
In a station's result                      Stacked
========================================== ==========================================
a variable over ``time``, or ``time, sv``  ``(station, time)``, ``(station, time, sv)``
a variable or a coordinate over ``sv``     ``(station, day, sv)``
an attribute that describes the station    ``(station, day)``
a setting that all results share           an attribute
========================================== ==========================================

The axes hold every epoch and satellite of any station. Where a station has none there is a
*blank*: NaN, -1 in ``arc`` and ``signal``, or empty text.
"""

from stecal.results._layout import (
    Results,
    StationDay,
    blank_for,
    days_of,
    is_stacked,
    station_name,
)
from stecal.results._stacking import (
    daily_attributes,
    stack_stations,
    station_day_axes,
    tabulate_attributes,
)
from stecal.results._stations import (
    as_list,
    each_station,
    one_station,
    per_station,
    station_selections,
)

__all__ = [
    "Results",
    "StationDay",
    "as_list",
    "blank_for",
    "daily_attributes",
    "days_of",
    "each_station",
    "is_stacked",
    "one_station",
    "per_station",
    "stack_stations",
    "station_day_axes",
    "station_name",
    "station_selections",
    "tabulate_attributes",
]
