"""Undo whatever packing a file has, told by its content, within limits on size."""

import bz2
import contextlib
import io
import lzma
import re
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import IO, Any

from stecal.errors import InputError
from stecal.io._bytes.decoding import HOLE, clean
from stecal.io._bytes.hatanaka import run_crx2rnx, sure_length

LARGEST_SIZE = 4 << 30
"""Of a file once it is unpacked. [bytes]"""

LARGEST_RATIO = 500
"""Of unpacked to packed size, for files that unpack to more than :data:`ALWAYS_ALLOWED`."""

ALWAYS_ALLOWED = 64 << 20

_DEEPEST = 4
_MOST_MEMBERS = 5000
_MOST_STREAMS = 100_000
_PIECE = 1 << 16
_ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, tuple[str, Callable[[], Any]]] = {
    b"\x1f\x8b": ("gzip", lambda: zlib.decompressobj(zlib.MAX_WBITS | 16)),
    b"BZh": ("bzip2", bz2.BZ2Decompressor),
    b"\xfd7zXZ\0": ("xz", lzma.LZMADecompressor),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_CUT = "is cut off"
_COMPACT = b"CRINEX VERS"


@dataclass(frozen=True, eq=False)
class Member:
    """One file, free of all packing."""

    name: str
    content: bytes = field(repr=False)
    packing: tuple[str, ...] = ()
    """From the outermost inwards."""
    damage: str = ""
    """Why only a part could be unpacked."""

    def inside(self, packing: str, content: bytes, damage: str = "", name: str = "") -> "Member":
        """What came out of this one."""
        label = f"{self.name}:{name}" if name else self.name
        return Member(label, content, (*self.packing, packing), self.damage or damage)


class _Output(io.BytesIO):
    """Collects unpacked bytes, and stops whatever writes too many."""

    def __init__(self, name: str, limit: int) -> None:
        super().__init__()
        self.name, self.limit = name, limit

    def write(self, data: Any, /) -> int:
        if self.tell() + len(data) > self.limit:
            raise InputError(
                f"{self.name} unpacks to more than the limit of {LARGEST_SIZE >> 30} GiB or "
                f"{LARGEST_RATIO} times its own size. If it really holds GNSS data, unpack it "
                "yourself and split it into days."
            )
        return super().write(data)

    def copy(self, stream: IO[bytes]) -> bytes:
        while piece := stream.read(_PIECE):
            self.write(piece)
        return self.getvalue()


def is_archive(start: bytes) -> bool:
    """Whether the first bytes of a file are those of a zip or tar archive."""
    return start.startswith(_ZIP) or start[257:262] == b"ustar"


def unpack(name: str, content: bytes, size: int) -> list[Member]:
    """The files in some content as clean text; ``size`` is that of the whole file on disk.

    Examples
    --------
    >>> unpack("a.bz2", bz2.compress(b"text"), 40)
    [Member(name='a.bz2', packing=('bzip2',), damage='')]
    """
    room = min(LARGEST_SIZE, max(ALWAYS_ALLOWED, LARGEST_RATIO * size))
    waiting, members = [Member(name, content)], list[Member]()
    del content
    while waiting:
        member = waiting.pop()
        if len(member.packing) > _DEEPEST or len(waiting) + len(members) > _MOST_MEMBERS:
            raise InputError(
                f"{name} is packed more than {_DEEPEST} times over or holds more than "
                f"{_MOST_MEMBERS} files. Unpack it yourself."
            )
        left = room - sum(len(other.content) for other in (*waiting, *members))
        try:
            inner = _open(member, left)
        except _DAMAGE as error:
            raise _damaged(member, error) from error
        if inner is None:
            member = Member(member.name, clean(member.content), member.packing, member.damage)
            members.append(_expand_hatanaka(member, left))
        else:
            waiting += reversed(inner)
        del inner
    return members


def _damaged(member: Member, cause: object) -> InputError:
    return InputError(f"{member.name} is damaged and cannot be unpacked ({cause}). Fetch it again.")


def _open(member: Member, limit: int) -> list[Member] | None:
    """Take off one layer of packing; None if there is none."""
    content, output = member.content, _Output(member.name, limit)
    for magic, (packing, decoder) in _STREAMS.items():
        if content.startswith(magic):
            damage = _decode_streams(member, magic, decoder, output)
            return [member.inside(packing, output.getvalue(), damage)]
    if content.startswith(b"\x1f\x9d"):
        return [member.inside("compress", _uncompress(member, output))]
    if not is_archive(content):
        return None
    members = []
    entries = (_unzip if content.startswith(_ZIP) else _untar)(member, output)
    for inner in islice(entries, _MOST_MEMBERS + 2):  # enough to be refused
        members.append(inner)
        output.limit -= len(inner.content)
        output.seek(0)
        output.truncate()
    return members


def _decode_streams(
    member: Member, magic: bytes, decoder: Callable[[], Any], output: _Output
) -> str:
    """Decode streams that follow one another, and say what is wrong with the last."""
    content, start = member.content, 0
    end, next_stream = len(content.rstrip(b"\0")), re.compile(rb"\0*(?=%b)" % re.escape(magic))
    for _ in range(_MOST_STREAMS):
        stop = _decode(decoder(), content, start, end, output)
        if stop is None:
            return _CUT
        if not (padding := next_stream.match(content, stop)):
            return ""
        start = padding.end()
    raise _damaged(member, f"it is in more than {_MOST_STREAMS} pieces")


def _decode(decoder: Any, content: bytes, start: int, end: int, output: _Output) -> int | None:
    """Decode one stream and give the offset after it, or None if it is cut off.

    From ``end`` on the content is NUL bytes. After a cut they would decode to nonsense,
    so they count only if they complete the stream.
    """
    for first in range(start, end, _PIECE):
        stop = min(first + _PIECE, end)
        data: bytes | memoryview = memoryview(content)[first:stop]
        while not decoder.eof and (piece := decoder.decompress(data, 16 * _PIECE)):
            output.write(piece)
            data = getattr(decoder, "unconsumed_tail", b"")
        if decoder.eof:
            return stop - len(decoder.unused_data)
    with contextlib.suppress(*_DAMAGE):
        piece = decoder.decompress(content[end : end + 16], _PIECE)
        if decoder.eof:
            output.write(piece)
            return len(content)
    return None


def _uncompress(member: Member, output: _Output) -> bytes:
    import ncompress

    padded = member.content.endswith(bytes(4))
    try:
        ncompress.decompress(
            io.BytesIO(member.content.rstrip(b"\0") if padded else member.content), output
        )
    except InputError:
        raise
    except (ValueError, RuntimeError) as error:
        raise _damaged(member, error) from error
    return output.getvalue()


def _unzip(member: Member, output: _Output) -> Iterator[Member]:
    if not zipfile.is_zipfile(io.BytesIO(member.content)):
        yield from _unzip_without_directory(member, output)
        return
    try:
        with zipfile.ZipFile(io.BytesIO(member.content)) as archive:
            for entry in archive.infolist():
                with archive.open(entry) as stream:
                    yield member.inside("zip", output.copy(stream), name=entry.filename)
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:  # a password, or an unknown method
        raise InputError(
            f"{member.name} cannot be unzipped ({error}). Unpack it yourself."
        ) from error


def _unzip_without_directory(member: Member, output: _Output) -> Iterator[Member]:
    """The directory of a zip archive is at its end, but each entry has a header of its own."""
    content, layout = member.content, struct.Struct("<8xH8xI4xHH")
    at, end = 0, len(content.rstrip(b"\0"))
    while 0 <= (at := content.find(_ZIP, at)) < end - layout.size:
        method, size, name_length, extra_length = layout.unpack_from(content, at)
        at += layout.size
        name = content[at : at + name_length].decode("cp437")
        at += name_length + extra_length
        if method == zipfile.ZIP_DEFLATED:
            at = _decode(zlib.decompressobj(-zlib.MAX_WBITS), content, at, end, output) or end
        elif method == zipfile.ZIP_STORED:
            at += output.write(content[at : at + size])
        yield member.inside("zip", output.getvalue(), _CUT, name)


def _untar(member: Member, output: _Output) -> Iterator[Member]:
    with tarfile.open(fileobj=io.BytesIO(member.content), mode="r:") as archive:
        for entry in archive:
            end = entry.offset_data + entry.size
            whole = end + tarfile.BLOCKSIZE * 2 <= len(member.content)
            if entry.isfile():
                output.write(member.content[entry.offset_data : end])
                yield member.inside("tar", output.getvalue(), "" if whole else _CUT, entry.name)
            if not whole:
                return


def _expand_hatanaka(member: Member, limit: int) -> Member:
    if _COMPACT not in member.content[:100]:
        return member
    # Each value is a difference from those before, so nothing after a hole can be had.
    content, hole, _ = member.content.partition(HOLE)
    starts = [content.rfind(b"\n", 0, at.start()) + 1 for at in re.finditer(_COMPACT, content)]
    if len(starts) > _MOST_MEMBERS:
        raise _damaged(member, f"it is in more than {_MOST_MEMBERS} pieces")
    output, damage = _Output(member.name, limit), "has a run of NUL bytes" if hole else ""
    for start, stop in pairwise([*starts, len(content)]):
        begin = output.tell()
        if complaint := run_crx2rnx(memoryview(content)[start:stop], output.write):
            # The decoder notices a lost line only later, when it has already written nonsense.
            line = re.search(r"line (\d+)", complaint)
            if not line or int(line[1]) < content.count(b"\n", start, stop):
                raise _damaged(member, f"crx2rnx says {complaint!r}")
            # Near the end it does not notice at all, and a real cut seldom falls on a line end.
            if content.endswith(b"\n", start, stop) and not (member.damage or hole):
                output.truncate(output.seek(begin + sure_length(output.getvalue()[begin:])))
            damage = damage or _CUT
    return member.inside("Hatanaka", clean(output.getvalue()), damage)
