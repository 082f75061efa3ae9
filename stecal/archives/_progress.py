"""The progress bar of a download."""

import sys
from typing import Any


class Progress:
    """Counts files and bytes. The bar appears only once a file has to be fetched."""

    def __init__(self, shown: bool | None) -> None:
        is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._shown = is_watched if shown is None else shown
        self._bar: Any = None
        self._files = self._bytes = 0
        self.total = 0
        """The number of files to come."""

    def show(self, label: str) -> None:
        """Say what is being looked for."""
        if self._shown and self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                total=self.total, initial=self._files, unit="file", leave=False, miniters=0
            )
        if self._bar is not None:
            self._bar.set_description(label)

    def receive(self, size: int) -> None:
        """Count some bytes that have arrived."""
        self._bytes += size
        if self._bar is not None:
            self._bar.set_postfix_str(f"{self._bytes / 1e6:.1f} MB", refresh=False)
            self._bar.update(0)  # redraws at most ten times a second

    def advance(self) -> None:
        """Count a file as done."""
        self._files += 1
        if self._bar is not None:
            self._bar.update()

    def close(self) -> None:
        """Wipe the bar."""
        if self._bar is not None:
            self._bar.close()
