"""The names in a folder of an archive, from an HTML index, the pages of S3, or plain lines."""

import html
import re
from collections.abc import Callable, Iterable
from urllib.parse import unquote, urlencode

from stecal.archives._transfer import Failure

_MOST_PAGES = 100  # of 1000 names each
_LINK = re.compile(r"""href\s*=\s*["']?([^"'\s>?#]+)""", re.IGNORECASE)
# Names become paths in the cache and parts of requests, so nothing else is let through.
_PLAIN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,120}")


def names_in_index(page: bytes) -> set[str]:
    """The names that an HTML index links to.

    Examples
    --------
    >>> names_in_index(b'<a href="../">up</a> <A HREF="/2024/010/bele0100.24d.Z">bele01..</A>')
    {'bele0100.24d.Z'}
    """
    links = _LINK.findall(page.decode("latin-1"))
    return _plain_names(unquote(html.unescape(link)) for link in links)


def names_in_lines(listing: bytes) -> set[str]:
    """The names in the listing of an FTP server or of a local folder."""
    return _plain_names(listing.decode("latin-1").splitlines())


def names_in_bucket(read: Callable[[str], bytes], folder: str) -> set[str]:
    """The files and folders directly in a folder of an S3 bucket; ``read`` answers a query."""
    query = {"list-type": "2", "prefix": folder, "delimiter": "/"}
    names: set[str] = set()
    cursor: dict[str, str] = {}
    for _ in range(_MOST_PAGES):
        page = read(f"?{urlencode(query | cursor)}").decode("utf-8", "replace")
        if "<ListBucketResult" not in page:
            raise Failure("sent no S3 listing")
        keys = _elements("Key", page)
        paths = [path for path in keys + _elements("Prefix", page) if path.startswith(folder)]
        names |= _plain_names(path.removeprefix(folder).partition("/")[0] for path in paths)
        next_cursor = _next_page(page, keys)
        if next_cursor in ({}, cursor):
            break
        cursor = next_cursor
    return names


def _next_page(page: str, keys: list[str]) -> dict[str, str]:
    """What asks for the page after this one, in either version of S3's listing."""
    if tokens := _elements("NextContinuationToken", page):
        return {"continuation-token": tokens[0]}
    markers = _elements("NextMarker", page) or keys
    return {"marker": markers[-1]} if markers and _elements("IsTruncated", page) == ["true"] else {}


def _elements(tag: str, page: str) -> list[str]:
    return [html.unescape(text) for text in re.findall(f"<{tag}>([^<]+)</{tag}>", page)]


def _plain_names(paths: Iterable[str]) -> set[str]:
    names = (path.rstrip("/").rpartition("/")[2] for path in paths)
    return set(filter(_PLAIN_NAME.fullmatch, names))
