"""Archives made in memory, for the tests of unpacking."""

import io
import tarfile
import zipfile


def zipped(*contents, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for number, content in enumerate(contents):
            archive.writestr(zipfile.ZipInfo(f"member{number}"), content, method)
    return stream.getvalue()


def tarred(*contents):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for number, content in enumerate(contents):
            entry = tarfile.TarInfo(f"member{number}")
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return stream.getvalue()
