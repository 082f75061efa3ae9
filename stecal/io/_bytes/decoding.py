"""Text as editors and transfers leave it, to plain ASCII with one kind of line end."""

import codecs
import re
import unicodedata
from itertools import pairwise

HOLE = b"\0"
"""Ends a line after which something was overwritten with NUL bytes."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 4096
_LONGEST_HEADER = 1 << 18
_LABEL_COLUMN = 60
_CONTROLS = bytes(range(1, 8)) + bytes(range(14, 26)) + bytes(range(28, 32))
_NOT_ASCII = re.compile(rb"[\x80-\xff]")


def clean(content: bytes) -> bytes:
    r"""ASCII with ``\n`` line ends and every column in place. Binary content is left as it is.

    Examples
    --------
    >>> clean("Zürich\r\n\x1a".encode("utf-16"))
    b'Zurich\n'
    """
    if encoding := _wide_encoding(content):
        content = content.decode(encoding, "replace").encode()
    if is_binary(content):
        return content
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not content.isascii():
        content = _to_ascii(content)
    if b"\x1a" in content:
        content = content.replace(b"\x1a\n", b"").replace(b"\x1a", b"")
    if HOLE in content:
        content = _mark_holes(content.strip(HOLE))
    blank_lines = re.match(rb"\s*\n", content[:_SAMPLE])
    return content[blank_lines.end() :] if blank_lines else content


def is_binary(content: bytes) -> bool:
    """Whether the start of some content is rich in bytes that text does not hold."""
    sample = content[:_SAMPLE]
    return len(sample.translate(None, _CONTROLS)) < 0.98 * len(sample)


def documents(content: bytes, first_line: bytes) -> list[bytes]:
    """The files that were joined end to end, each beginning with a line that matches a pattern."""
    begins = [
        content.rfind(b"\n", 0, found.end()) + 1 for found in re.finditer(first_line, content)
    ]
    edges = sorted({0, *begins, len(content)})
    return [content[start:stop] for start, stop in pairwise(edges)]


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:32:2], content[1:32:2]
    if len(odd) == 16 and all(even) and not any(odd):
        return "utf-16-le"
    if len(odd) == 16 and all(odd) and not any(even):
        return "utf-16-be"
    return None


def _to_ascii(content: bytes) -> bytes:
    pieces: list[bytes | memoryview] = []
    view, done = memoryview(content), 0
    while found := _NOT_ASCII.search(content, done):
        start = content.rfind(b"\n", 0, found.start()) + 1
        end = content.find(b"\n", start) + 1 or len(content)
        pieces += [view[done:start], _line_to_ascii(content[start:end])]
        done = end
    return b"".join([*pieces, view[done:]])


def _line_to_ascii(line: bytes) -> bytes:
    line = line.replace(codecs.BOM_UTF8, b"")
    # Programs pad a header line to its label by counting bytes, editors by counting characters.
    if re.match(rb" [A-Z#]", line[_LABEL_COLUMN - 1 :]):
        text, label = line[:_LABEL_COLUMN], line[_LABEL_COLUMN:]
        return _without_accents(text).ljust(_LABEL_COLUMN) + _without_accents(label)
    return _without_accents(line)


def _without_accents(text: bytes) -> bytes:
    try:
        characters = unicodedata.normalize("NFC", text.decode())
    except UnicodeDecodeError:
        characters = text.decode("latin-1")
    # No sign may turn into a digit, as a superscript or a fraction would.
    plain = (unicodedata.normalize("NFD", character)[0] for character in characters)
    return "".join(plain).replace("\xa0", " ").encode("ascii", "replace")


def _mark_holes(content: bytes) -> bytes:
    """NUL bytes pad header fields and line ends; anywhere else they stand for lost text."""
    body = max(content.find(b"END OF HEADER", 0, _LONGEST_HEADER), 0)
    content = content[:body].replace(HOLE, b" ") + content[body:]
    return re.sub(rb"\0+\n?", _hole_or_line_end, content)


def _hole_or_line_end(run: re.Match[bytes]) -> bytes:
    return b"\n" if run[0].endswith(b"\n") and len(run[0]) <= 81 else HOLE + b"\n"
