"""A GNSS station under a known ionosphere."""

from __future__ import annotations

import pathlib
import tempfile
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from stecal.core.checks import Duration, check_size, in_seconds, refuse_text
from stecal.core.datasets import Array, Path, Paths, name_of
from stecal.errors import InputError
from stecal.io.files.output import ascii_name, atomic_path
from stecal.io.products.sp3_writer import format_sp3
from stecal.io.rinex.writer import write_observations
from stecal.orbits import glonass_channels, read_orbits
from stecal.synthetic._constellations import SIGNALS, channels_of, tabulate
from stecal.synthetic._layers import Chapman
from stecal.synthetic._quadrature import ecef
from stecal.synthetic._receiver import Errors, record
from stecal.synthetic._sky import observe
from stecal.synthetic.truths import Truth

_NOTICE = "SIMULATED BY STECAL: THESE ARE NOT MEASUREMENTS"
_MOST_EPOCHS = 2_000_000  # three weeks at 1 Hz, which take some 10 GB for each system
_TWIN_DISTANCE = 10.0  # m, to the east


@dataclass(frozen=True, eq=False, repr=False)
class Station:
    """A simulated station, as :func:`simulate` returns it.

    Attributes
    ----------
    observations : xarray.Dataset
        Codes and phases, as :func:`~stecal.read_observations` would read them.
    orbits : xarray.Dataset
        The orbits, as :func:`~stecal.read_orbits` would read them. Satellite clocks are zero.
    truth : xarray.Dataset
        In TECu: ``stec``, ``zenith_vtec(time)``, ``satellite_bias(sv)``, ``receiver_bias``,
        ``drift``, ``code_error`` and ``phase_error``. The code TEC is the sum of ``stec``, both
        biases, ``drift`` and ``code_error``. Also ``elevation``, and ``slip``, true at the first
        observation after a cycle slip.
    twin : Station or None
        A second receiver 10 m to the east, if asked for. It shares the ionosphere and the
        satellites' biases, and has its own biases, noise, multipath and slips.
    """

    observations: xr.Dataset
    orbits: xr.Dataset
    truth: xr.Dataset
    twin: Station | None
    _sp3: bytes = field(kw_only=True)

    def __repr__(self) -> str:
        time, sv = self.truth["time"].values, self.truth["sv"].values
        return (
            f"<Station {self.truth.attrs['station']} under {self.truth.attrs['truth']}: "
            f"{time.size} epochs from {np.datetime_as_string(time[0], 's')}, {sv.size} satellites>"
        )

    def write(
        self, folder: Path, *, daily: bool = False
    ) -> tuple[list[pathlib.Path], pathlib.Path]:
        """Write the observations as RINEX 3 and the orbits as SP3.

        Files are named for the station and their first day, and replace any of the same name.
        A twin is written by its own ``write``.

        Parameters
        ----------
        folder
            Where to write. It is created if need be.
        daily
            Whether to write one observation file a day, rather than one in all.

        Returns
        -------
        observations : list of pathlib.Path
        orbits : pathlib.Path
            The first two arguments of :func:`~stecal.calibrate`.
        """
        target = pathlib.Path(folder).expanduser()
        try:
            target.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another.") from error
        name = ascii_name(self.observations.attrs["station"])
        day = self.observations["time"].values.astype("datetime64[D]")
        starts = np.unique(day, return_index=True)[1] if daily else np.zeros(1, int)
        paths = [target / f"{name}_{day[start]}.rnx" for start in starts]
        for path, start, stop in zip(paths, starts, [*starts[1:], None], strict=True):
            write_observations(self.observations.isel(time=slice(start, stop)), path, _NOTICE)
        orbits = target / f"{name}_{day[0]}.sp3"
        with atomic_path(orbits) as temporary:
            temporary.write_bytes(self._sp3)
        return paths, orbits


def simulate(
    latitude: float,
    longitude: float,
    start: str | np.datetime64,
    *,
    duration: Duration = 86400.0,
    interval: Duration = 30.0,
    systems: str = "G",
    truth: Truth = Chapman(),  # noqa: B008 (frozen)
    errors: Errors = Errors(),  # noqa: B008 (frozen)
    orbits: Paths | xr.Dataset | None = None,
    height: float = 0.0,
    elevation_mask: float = 5.0,
    truth_step: Duration = 30.0,
    name: str = "SIMU",
    twin: bool = False,
    seed: int = 0,
    satellite_seed: int | None = None,
) -> Station:
    r"""Simulate a dual-frequency station, with no need of any file.

    .. math::

        P_i = \rho + \frac{40.3 \cdot 10^{16}}{f_i^2} (s + b_S + b_R + d) + \epsilon_i, \qquad
        \lambda_i L_i = \rho - \frac{40.3 \cdot 10^{16}}{f_i^2} s + \lambda_i N_i + \varepsilon_i

    The range :math:`\rho` allows for light time, the Earth's rotation and a dry troposphere. All
    clocks are perfect, and values are rounded as RINEX rounds them.

    Parameters
    ----------
    latitude, longitude
        Geodetic coordinates of the station. [deg]
    start
        First epoch in GPS time, as anything that ``datetime64`` takes.
    duration, interval
        Length of the run, and the step between epochs, in whole milliseconds. [s]
    systems
        Any of the letters ``G``, ``R``, ``E``, ``C`` and ``J``.
    truth
        The ionosphere: :class:`Chapman`, :class:`NeQuick`, :class:`IRI`, a :class:`Density`, a sum
        of them, or any :class:`Truth`.
    errors
        Noise, multipath, biases, drift and slips.
    orbits
        Real orbits, as paths or from :func:`~stecal.read_orbits`; they are resampled to 15
        minutes. By default, idealised constellations in circular orbits.
    height
        Height of the station above the ellipsoid. [m]
    elevation_mask
        Lowest elevation that the receiver tracks. [deg]
    truth_step
        The truth and the geometry are computed at most this often, and cubics give the epochs in
        between. [s]
    name
        Marker name. A twin's is ``"TWIN"``.
    twin
        Whether to simulate a co-located receiver too.
    seed
        Seed of every random draw.
    satellite_seed
        Seed of the satellites' biases, if it is to be another. The stations of a network should
        share it, and each have its own ``seed``.

    Examples
    --------
    >>> station = simulate(-35, -58, "2006-05-12", duration=3600, truth=Chapman(20, diurnal=0))
    >>> station.observations.sizes["time"], float(station.truth.zenith_vtec.mean().round(1))
    (120, 20.0)
    """
    time = _epochs(start, in_seconds(duration, "duration"), in_seconds(interval, "interval"))
    truth_step = in_seconds(truth_step, "truth_step")
    _check_settings(latitude, longitude, height, systems, elevation_mask, truth_step, seed)
    satellite_seed = seed if satellite_seed is None else satellite_seed
    _check_seed(satellite_seed)
    if orbits is not None and not isinstance(orbits, xr.Dataset):
        orbits = read_orbits(orbits)
    table = tabulate(time, "".join(set(systems)), orbits)
    sp3 = format_sp3(*table, _NOTICE)
    sp3_orbits = _as_orbits(sp3)

    receivers = _receiver_positions(latitude, longitude, height, twin)
    site = latitude, longitude
    sky = observe(time, sp3_orbits, table.sv, receivers, site, truth, elevation_mask, truth_step)
    channels = channels_of(sky.sv, {} if orbits is None else glonass_channels(orbits, time))

    def make_station(receiver: int, marker: str, its_twin: Station | None) -> Station:
        observations, true_values = record(sky, channels, errors, seed, receiver, satellite_seed)
        common = {"station": marker, "position": receivers[receiver], "time_system": "GPS"}
        header = {"version": 3.04, "receiver": "SIMULATED", "antenna": "SIMULATED"}
        observations.attrs = common | header
        true_values.attrs = common | {"truth": name_of(truth), "errors": repr(errors), "seed": seed}
        return Station(observations, sp3_orbits, true_values, its_twin, _sp3=sp3)

    return make_station(0, name, make_station(1, "TWIN", None) if twin else None)


def _receiver_positions(
    latitude: float, longitude: float, height: float, twin: bool
) -> list[Array]:
    """The station in ECEF, and its twin if it has one, rounded as a RINEX header rounds them."""
    position = ecef(latitude, longitude, height)
    east = np.array([-np.sin(np.radians(longitude)), np.cos(np.radians(longitude)), 0])
    positions = [position, position + _TWIN_DISTANCE * east] if twin else [position]
    return [position.round(4) for position in positions]


def _as_orbits(sp3: bytes) -> xr.Dataset:
    """Going through the reader makes the orbits exactly those of the file that is written."""
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder, "simulated.sp3")
        path.write_bytes(sp3)
        return read_orbits(path)


def _epochs(start: str | np.datetime64, duration: float, interval: float) -> Array:
    try:
        first = np.datetime64(start).astype("datetime64[ms]")
    except (TypeError, ValueError):
        first = np.datetime64("NaT", "ns")
    if not np.datetime64("1980-01-07") <= first < np.datetime64("2200"):
        raise InputError(f"start is {start!r}. Give a date of GPS time, such as '2020-01-01'.")
    if not (0.001 <= interval < duration < np.inf and round(interval, 3) == interval):
        raise InputError(
            f"duration is {duration} and interval is {interval}. Give both in seconds, the "
            "interval in whole milliseconds and shorter than the duration."
        )
    # The orbits have an epoch every quarter of an hour, however sparse the observations are.
    epochs, remedy = duration / min(interval, 60), "Simulate a shorter time or a longer interval."
    check_size("A satellite's series", epochs, remedy=remedy, most=_MOST_EPOCHS)
    steps = np.arange(0, round(duration * 1e3), round(interval * 1e3))
    return np.asarray(first + steps.astype("timedelta64[ms]"), "datetime64[ns]")


def _check_settings(
    latitude: float,
    longitude: float,
    height: float,
    systems: str,
    mask: float,
    step: float,
    seed: int,
) -> None:
    refuse_text(latitude=latitude, longitude=longitude, height=height, elevation_mask=mask)
    if not (abs(latitude) <= 90 and abs(longitude) <= 360 and -500 <= height <= 10e3):
        raise InputError(
            f"No station is at latitude {latitude}, longitude {longitude} and height {height}. "
            "Give degrees and metres."
        )
    if not systems or not set(systems) <= set(SIGNALS):
        raise InputError(f"systems is {systems!r}. Give any of the letters {''.join(SIGNALS)}.")
    if not 0 <= mask < 90:
        raise InputError(f"elevation_mask is {mask}. Give degrees from 0 to below 90.")
    if not 0 < step <= 300:
        raise InputError(f"truth_step is {step}. Give seconds, above 0 and up to 300.")
    _check_seed(seed)


def _check_seed(seed: int) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed is {seed!r}. Give a whole number, zero or more.")
