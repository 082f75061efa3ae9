"""Safe output: files that appear whole or not at all, under names that stay in their folder."""

import os
import pathlib
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from stecal._datasets import Path
from stecal.errors import InputError

_LONGEST_NAME = 64
_WINDOWS_DEVICE = re.compile(r"CON|PRN|AUX|NUL|COM\d|LPT\d", re.IGNORECASE)


def safe_name(text: str) -> str:
    """Turn any text, such as a station's name, into a harmless part of a file name.

    Only ASCII letters, digits, hyphens and underscores remain, so the name holds no folder,
    drive or suffix. It is never empty, nor longer than 64 characters, nor a Windows device.

    Examples
    --------
    >>> safe_name("AREG00PER"), safe_name("../../etc/passwd"), safe_name("nul"), safe_name("..")
    ('AREG00PER', 'etc_passwd', 'nul_', 'unnamed')
    """
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:_LONGEST_NAME] or "unnamed"
    return f"{name}_" if _WINDOWS_DEVICE.fullmatch(name) else name


@contextmanager
def atomic_path(path: Path) -> Iterator[pathlib.Path]:
    """Give a temporary path to write, which replaces ``path`` if the block ends without error."""
    target = pathlib.Path(os.path.realpath(pathlib.Path(path).expanduser()))
    temporary = target.parent / f".stecal-{uuid.uuid4().hex}.tmp"
    try:
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    try:
        yield temporary
        with temporary.open("rb+") as stream:
            os.fsync(stream.fileno())
        temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()
