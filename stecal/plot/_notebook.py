"""Figures and animations that behave in a notebook. Importing this module imports matplotlib."""

import pathlib
from typing import Any

import matplotlib
from matplotlib.animation import FuncAnimation
from matplotlib.figure import Figure

# The writers that come with matplotlib, by the ending of the file.
_WRITERS = {".gif": "pillow", ".webp": "pillow", ".apng": "pillow", ".html": "html"}


class Page(Figure):
    """A figure that a notebook shows once.

    The inline backend shows every open figure at the end of a cell, and the notebook shows the
    cell's value as well. So a page that is being shown closes itself. It can still be saved.
    """

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in matplotlib.get_backend():
            import matplotlib.pyplot as plt

            plt.close(self)


class Animation(FuncAnimation):
    """An animation that needs no ffmpeg for a GIF or a web page, and plays in a notebook."""

    def save(self, filename: Any, writer: Any = None, *args: Any, **options: Any) -> None:
        """As matplotlib's ``save``, with the writer chosen by the ending of the file."""
        writer = writer or _WRITERS.get(pathlib.Path(filename).suffix.lower())
        super().save(filename, writer, *args, **options)

    def _repr_html_(self) -> str:
        return str(self.to_jshtml())
