"""Running a step for each station, so that one that fails is named and stops no other."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, TypeVar

from stecal.batch import Cluster, check_release
from stecal.core.parallel import Report, progress_bar, run_each
from stecal.errors import InputError
from stecal.network._shelf import FolderError, Shelf
from stecal.version import __version__

_Value = TypeVar("_Value")

_MOST_NAMED = 5  # stations in one message


class _Halt(NamedTuple):
    """What a task gives if the whole run has to stop."""

    cause: str


class Runner:
    """Runs the steps, here or on a cluster, and keeps what each station has been warned of.

    A task whose report is on the shelf is not run again.
    """

    def __init__(self, cluster: Cluster, shelf: Shelf, progress: bool | None) -> None:
        self._cluster, self.shelf, self._progress = cluster, shelf, progress
        self.warnings: dict[str, list[str]] = defaultdict(list)
        self.left_out: dict[str, str] = {}  # the cause, for each station that has no result
        self.mischance = False  # whether a task has failed that might succeed another time

    def reports(
        self,
        label: str,
        step: Callable[[Any], _Value],
        tasks: Mapping[str, Any],
        *,
        by_name: bool = False,
    ) -> Iterator[tuple[str, Report[_Value]]]:
        """Each station's name, and how the step went on its task. They come in any order.

        An earlier report serves if its task was the same, or ``by_name`` if its station was.
        """
        keys = {name: self.shelf.key(label, name, by_name or tasks[name]) for name in tasks}
        due = []
        with progress_bar(label, "station", len(tasks), self._progress) as advance:

            def taken(name: str, report: Report[Any]) -> tuple[str, Report[_Value]]:
                self.note(name, *report.warnings)
                self.mischance |= not report.repeatable
                advance(1)
                return name, report

            for name, task in tasks.items():
                if earlier := self.shelf.recall(keys[name]):
                    yield taken(name, earlier)
                else:
                    due.append((name, task))
            client = self._cluster.client(len(due)) if due else None
            with closing(run_each(partial(_on_task, step, __version__), due, client)) as reports:
                for (name, _), report in reports:
                    if isinstance(report.value, _Halt):
                        raise InputError(report.value.cause)
                    self.shelf.record(keys[name], report)
                    yield taken(name, report)

    def survivors(
        self,
        label: str,
        step: Callable[[Any], _Value],
        tasks: Mapping[str, Any],
        *,
        by_name: bool = False,
    ) -> Iterator[tuple[str, _Value]]:
        """Each name and value, for a step without which a station has to be left out."""
        for name, report in self.reports(label, step, tasks, by_name=by_name):
            if report.value is None:
                self.left_out[name] = report.cause
                self.note(name, f"This station was left out. {report.cause}")
            else:
                yield name, report.value
        if all(name in self.left_out for name in tasks):
            causes = [f"{name}: {cause}" for name, cause in sorted(self.left_out.items())]
            raise InputError(f"No station can be calibrated. {' '.join(causes[:_MOST_NAMED])}")

    def note(self, name: str, *messages: str) -> None:
        """Keep warnings for a station."""
        if messages:
            self.warnings[name] = distinct_warnings(name, [*self.warnings[name], *messages])


def distinct_warnings(name: str, messages: Iterable[str]) -> list[str]:
    """A station's warnings without its name, so that like warnings can be joined."""
    return list(dict.fromkeys(message.removeprefix(f"{name}: ") for message in messages))


def _on_task(step: Callable[[Any], _Value], release: str, task: tuple[str, Any]) -> _Value | _Halt:
    try:
        check_release(release)
    except InputError as error:
        return _Halt(str(error))
    try:
        return step(task[1])
    except FolderError as error:
        return _Halt(str(error))
