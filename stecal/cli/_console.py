"""All that reaches the terminal: text, warnings, errors and progress."""

import errno
import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, TextIO

from stecal.errors import DataWarning, InputError

# As a shell reports a program that a signal ended: 128 and the signal's number.
_INTERRUPTED, _BROKEN_PIPE = 130, 141
_TICK = 0.5  # s

# The library's remedies name its keywords, which here are options.
_KEYWORDS = "systems|biases|position|signals|channels|colocated|workers|overlap|engine"
_SETTINGS = "elevation_mask|shell_height|max_gap|min_arc|smoothing|roti_window|block_days"
_IN_TERMS_OF_OPTIONS: dict[str, Any] = {
    r'\bmethod="(\w+)"': r"--method \1",
    rf"(?<= )({_KEYWORDS})=(?=[\s.,]|$)": r"--\1",
    r"\bas `(orbits|biases)`(, or to read_ionex)?": r"after --\1",
    r"\bas `observations`": "as an observation file, before the options",
    r"\bUse read_result\b": "Use stecal plot",
    rf"^({_SETTINGS}|workers|overlap|position) (?=is|must)": lambda found: (
        f"--{found[1].replace('_', '-')} "
    ),
}


def guarded(work: Callable[[], int]) -> int:
    """Do some work with each warning on one line, and turn its failure into an exit status."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            complain("warning", message)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = show
            status = work()
        say()  # A closed pipe must show itself here, not while Python shuts down.
        return status
    except BrokenPipeError:
        return _BROKEN_PIPE
    except KeyboardInterrupt:
        complain("error", "Interrupted.")
        return _INTERRUPTED
    except MemoryError:
        complain("error", "Out of memory. Give fewer days or --systems, or use stecal batch.")
    except OSError as error:
        parts = [part for part in (error.strerror, error.filename) if part]
        complain("error", ": ".join(map(str, parts)) or error)
    except (InputError, ImportError) as error:
        complain("error", error)
    return 1


def say(*lines: str) -> None:
    """Write lines to the standard output."""
    try:
        _write(sys.stdout, lines)
    except OSError as error:
        _abandon_output()
        if error.errno == errno.EINVAL:  # how Windows reports a closed pipe
            raise BrokenPipeError from error
        raise


def complain(kind: str, problem: object) -> None:
    """Write a warning or an error as one line to the standard error."""
    text = " ".join(str(problem).splitlines())
    for pattern, replacement in _IN_TERMS_OF_OPTIONS.items():
        text = re.sub(pattern, replacement, text)
    clearing: AbstractContextManager[None] = nullcontext()
    if _is_watched():
        from tqdm import tqdm

        clearing = tqdm.external_write_mode(sys.stderr)
    with suppress(OSError), clearing:
        _write(sys.stderr, [f"{kind}: {text}"])


def fields(rows: Mapping[str, str]) -> list[str]:
    """Indented lines of a label and a text, for the rows that have one."""
    return [f"  {label:13}{text}" for label, text in rows.items() if text]


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented lines of a table, its first column flush left and the others flush right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        f"  {label:{first}}   {'   '.join(map(str.rjust, cells, widths))}".rstrip()
        for label, *cells in rows
    ]


@contextmanager
def working(label: str) -> Iterator[None]:
    """Show what is being done and for how long, in a terminal only, and wipe it afterwards."""
    if not _is_watched():
        yield
        return
    from tqdm import tqdm

    done = threading.Event()
    with tqdm(desc=label, bar_format="{desc}... {elapsed}", leave=False, file=sys.stderr) as line:

        def tick() -> None:
            while not done.wait(_TICK):
                line.refresh()

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            ticker.join()


def _is_watched() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def _write(stream: TextIO | None, lines: Sequence[str]) -> None:
    """Text from a file can neither steer the terminal nor fail on its encoding."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    for line in lines:
        text = "".join(letter if letter.isprintable() else "?" for letter in line)
        stream.write(text.encode(encoding, "replace").decode(encoding) + "\n")
    stream.flush()


def _abandon_output() -> None:
    """Send what is still buffered nowhere, or Python would complain of it on the way out."""
    with suppress(OSError):
        descriptor = sys.stdout.fileno()
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
