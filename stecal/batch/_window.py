"""What a worker does: read a block's window, calibrate it, cut it into days and save them."""

import functools
import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from stecal.batch._planning import Block
from stecal.batch._settings import Settings, check_release
from stecal.batch._store import Store
from stecal.biases import code_biases
from stecal.calibration import calibrate
from stecal.core.datasets import Array, sampling_interval
from stecal.core.parallel import Report, attempt
from stecal.errors import InputError
from stecal.inventory.days import date_of, day_numbers, days_observed, midnight
from stecal.inventory.files import Entry
from stecal.io.biases import read_biases
from stecal.io.observations import observations_by_system, opened
from stecal.orbits import read_orbits, satellite_positions

_REPEATED_SHARE = 0.98  # of a file's epochs, for it to count as another version of the same data
_EPOCHS_SAMPLED = 48  # of a day, to see whether it has orbits
_LEAST_SHARE_WITH_ORBITS = 0.5


@dataclass
class BlockOutcome:
    """What a worker tells the client."""

    days: dict[int, Report[None]] = field(default_factory=dict)
    corrections: dict[Entry, Entry] = field(default_factory=dict)
    """New entries for files that hold other days than their headers say. Then nothing is done."""
    unsaved: str = ""
    """Why a result could not be written. Then the block was given up."""


def calibrate_block(settings: Settings, store: Store, block: Block) -> BlockOutcome:
    """Calibrate a block, and save the days that are due."""
    from threadpoolctl import threadpool_limits

    check_release(settings.version)
    files = [_ObservationFile(entry, settings) for entry in block.observations]
    if misdated := [file for file in files if file.days != file.entry.days]:
        return BlockOutcome(corrections={f.entry: replace(f.entry, days=f.days) for f in misdated})

    outcome = BlockOutcome()
    # With one thread for the linear algebra, the last digits do not depend on the cluster.
    with threadpool_limits(1):
        for day, report in _Window(block, settings, files).results():
            if report.value is not None:
                try:
                    report.warnings += store.save(report.value, store.result(block.folder, day))
                except InputError as error:
                    outcome.unsaved = str(error)
                    break
            outcome.days[day] = Report(warnings=report.warnings, cause=report.cause)
    return outcome


def _read_observations(path: str, settings: Settings) -> list[xr.Dataset]:
    source = opened(path, settings.date)
    return list(observations_by_system(source, settings.systems, settings.engine))


class _ObservationFile:
    """The codes and phases of one file, as a dataset for each system."""

    def __init__(self, entry: Entry, settings: Settings) -> None:
        self.entry = entry
        self.reading = attempt(_read_observations, entry.path, settings)
        self.datasets = self.reading.value or []
        self.time = self.datasets[0]["time"].values if self.datasets else np.array([], "M8[ns]")
        self.days = days_observed(self.time) if self.datasets else entry.days


class _Window:
    """The inputs of a block, and the way from them to each day's result."""

    def __init__(self, block: Block, settings: Settings, files: list[_ObservationFile]) -> None:
        self.block, self.settings, self.files = block, settings, files
        self.used = _without_repeats([file for file in files if file.datasets])
        self.orbits = _read_products(read_orbits, block.orbits, date=settings.date)
        self.biases = _read_products(read_biases, block.biases)

    def results(self) -> Iterator[tuple[int, Report[xr.Dataset]]]:
        """Each due day with its result, or with the cause of its failure."""
        causes = {day: attempt(self._require_inputs, day).cause for day in self.block.due}
        whole = functools.cache(lambda: self._calibrate(self.block.days, self.block.overlap))
        for day in self.block.due:
            report = Report(cause=causes[day]) if causes[day] else self._day(day, whole())
            report.warnings = list(dict.fromkeys(self._input_warnings(day) + report.warnings))
            if report.value is not None:
                report.value = self._with_batch_attributes(report.value, report, day)
            yield day, report

    def _day(self, day: int, whole: Report[xr.Dataset]) -> Report[xr.Dataset]:
        """A day of the whole window. If that failed, of a window of three days; then alone."""
        window, remarks = whole, []
        if window.cause and len(self.block.days) > 1:
            window = self._calibrate([day], self.settings.overlap)
            remarks = [f"The day has a window of its own, because its block failed: {whole.cause}"]
        if window.cause and any(file.days != (day,) for file in self.used):
            remarks = [f"The day is calibrated alone, because its window failed: {window.cause}"]
            window = self._calibrate([day], 0.0)
        if window.value is None:
            return window
        report = attempt(_cut_out_day, window.value, day)
        report.warnings += window.warnings + remarks
        report.repeatable = whole.repeatable and all(f.reading.repeatable for f in self.files)
        return report

    def _calibrate(self, days: Sequence[int], overlap: float) -> Report[xr.Dataset]:
        margin = np.timedelta64(round(overlap), "s")
        observations = _between(
            self.used, midnight(days[0]) - margin, midnight(days[-1] + 1) + margin
        )
        options = pickle.loads(self.settings.options) | {"biases": self.biases.value}
        return attempt(functools.partial(calibrate, **options), observations, self.orbits.value)

    def _require_inputs(self, day: int) -> None:
        """Refuse a day without observations, or one that only its neighbours' orbits reach into."""
        if not self._files_of(day):
            causes = " ".join(file.reading.cause for file in self.files if day in file.days)
            raise InputError(causes.strip() or f"The files hold no epoch of {date_of(day)}.")
        if cause := self.orbits.cause or self.biases.cause:
            raise InputError(cause)
        if self.orbits.value is None:
            raise InputError(f"There are no orbits of {date_of(day)}. Add a file of that day.")
        if (share := self._share_with_orbits[day]) < _LEAST_SHARE_WITH_ORBITS:
            raise InputError(
                f"The orbits serve {share:.0%} of the epochs of {date_of(day)}. "
                "Add orbits of that day, for the systems observed."
            )

    @functools.cached_property
    def _share_with_orbits(self) -> dict[int, float]:
        """For each day, the share of its epochs at which any satellite observed has an orbit."""
        assert self.orbits.value is not None
        time = np.unique(np.concatenate([file.time for file in self.used]))
        sv = np.unique(np.concatenate([one["sv"] for file in self.used for one in file.datasets]))
        days, first, count = np.unique(day_numbers(time), return_index=True, return_counts=True)
        sample = np.linspace(first, first + count - 1, _EPOCHS_SAMPLED, axis=1).astype(int)
        positions = satellite_positions(self.orbits.value, time[sample.ravel()], sv)
        has_orbit = np.isfinite(positions).any(axis=(1, 2)).reshape(sample.shape)
        return dict(zip(days.tolist(), has_orbit.mean(axis=1), strict=True))

    def _files_of(self, day: int) -> list[_ObservationFile]:
        return sorted((f for f in self.used if day in f.days), key=lambda file: file.time[0])

    def _input_warnings(self, day: int) -> list[str]:
        """What was amiss in reading a day's own files and those next to it."""
        warnings = [text for other, text in self.block.left_out if abs(other - day) <= 1]
        for file in self.files:
            name, cause = file.entry.name, file.reading.cause
            if day in file.days:
                warnings += file.reading.warnings
            if cause and self._files_of(day) and any(abs(d - day) <= 1 for d in file.days):
                warnings.append(f"{name} is left out: {cause}")
            elif not cause and day in file.days and file not in self.used:
                warnings.append(f"{name} is left out: other files cover the same time and systems.")
        if self.settings.with_biases and not self.block.biases:
            warnings.append(f"No file of biases holds for {date_of(day)}, so none is used.")
        return warnings + self.orbits.warnings + self.biases.warnings

    def _with_batch_attributes(
        self, result: xr.Dataset, report: Report[xr.Dataset], day: int
    ) -> xr.Dataset:
        names = [file.datasets[0].attrs["observation_files"] for file in self._files_of(day)]
        return result.assign_attrs(
            station=self.block.station,
            marker=result.attrs["station"],
            observation_files="\n".join(names),
            overlap=self.settings.overlap,
            warnings="\n".join(report.warnings),
            # A result that lacks something by mischance is kept, but a later run does it again.
            batch_fingerprint=self.block.fingerprint if report.repeatable else "",
        )


# Blocks are sent in order of time, so a worker's next one likely has the same products.
@functools.lru_cache(maxsize=2)
def _read_once(
    reader: Callable[..., xr.Dataset], files: tuple[Entry, ...], **options: str | None
) -> Report[xr.Dataset]:
    read = functools.partial(reader, **options)
    return attempt(read, [entry.path for entry in files]) if files else Report()


def _read_products(
    reader: Callable[..., xr.Dataset], files: tuple[Entry, ...], **options: str | None
) -> Report[xr.Dataset]:
    if (report := _read_once(reader, files, **options)).cause:
        _read_once.cache_clear()  # The next try may succeed.
    return report


def _between(
    files: Sequence[_ObservationFile], start: np.datetime64, end: np.datetime64
) -> list[xr.Dataset]:
    """The observations of a span, apart by file and system.

    Joined, each satellite would have an array for the codes of every system.
    """
    parts = []
    for file in files:
        first, stop = np.searchsorted(file.time, np.array([start, end]))
        parts += [one.isel(time=slice(first, stop)) for one in file.datasets if stop > first]
    return parts


def _without_repeats(files: list[_ObservationFile]) -> list[_ObservationFile]:
    """Leave out each file that better ones cover, such as the RINEX 2 twin of a RINEX 3 file."""

    def preference(file: _ObservationFile) -> tuple[bool, int, int]:
        """RINEX 3 names its signals exactly; then the longest, in half hours, and the densest."""
        half_hours = round((file.time[-1] - file.time[0]) / np.timedelta64(30, "m"))
        return file.datasets[0].attrs["version"] < 3, -half_hours, -file.time.size

    kept: list[_ObservationFile] = []
    for file in sorted(files, key=preference):
        same_days = [other for other in kept if not set(other.days).isdisjoint(file.days)]
        if not all(_is_covered(dataset, same_days) for dataset in file.datasets):
            kept.append(file)
    return kept


def _is_covered(dataset: xr.Dataset, others: Sequence[_ObservationFile]) -> bool:
    """Whether other files have two bands of a dataset's system at nearly all of its epochs."""
    time, system = dataset["time"].values, dataset["sv"].item(0)[0]
    covered = np.zeros(time.size, bool)
    for other in others:
        for rival in other.datasets:
            bands = {str(code)[1] for code in rival.data_vars}
            if len(bands) > 1 and rival["sv"].item(0)[0] == system:
                covered |= _within_a_step(time, other.time)
    return bool(covered.mean() >= _REPEATED_SHARE)


def _within_a_step(time: Array, other: Array) -> Array:
    """Which epochs fall on one of the other epochs, or in the step that follows it."""
    before = np.searchsorted(other, time, "right") - 1
    since = (time - other[before]) / np.timedelta64(1, "s")
    step = np.nan_to_num(sampling_interval(other)) - 0.01  # Time tags jitter by milliseconds.
    return np.asarray((before >= 0) & (since < step))


def _cut_out_day(window: xr.Dataset, day: int) -> xr.Dataset:
    """A day of a window's result. What cannot be shared out among days is named ``window_*``."""
    time = window["time"].values
    result = window.isel(time=slice(*np.searchsorted(day_numbers(time), [day, day + 1])))
    if not np.isfinite(result["stec"].values).any():
        raise InputError(f"No observation of {date_of(day)} could be calibrated.")
    seen = (result["arc"].values >= 0).any(axis=0)
    if "signal_strength" in result:  # SBAS may have that alone
        seen |= np.isfinite(result["signal_strength"].values).any(axis=0)
    result = result.isel(sv=seen)
    arc = result["arc"].values.copy()
    numbers_in_window, arc[arc >= 0] = np.unique(arc[arc >= 0], return_inverse=True)
    result = result.assign(arc=result["arc"].copy(data=arc))
    # The codes that served most of the window may not be those of this day.
    result = result.assign(code_biases(result).drop_vars("sv").variables)

    result.attrs = {
        f"window_{key}" if key.startswith("dropped_") or key == "observation_files" else key: value
        for key, value in window.attrs.items()
    }
    present = {sv[0] for sv in result["sv"].values}
    return result.assign_attrs(
        day=date_of(day),
        systems="".join(system for system in window.attrs["systems"] if system in present),
        window_start=str(np.datetime_as_string(time[0], "s")),
        window_end=str(np.datetime_as_string(time[-1], "s")),
        batch_arcs=numbers_in_window,
    )
