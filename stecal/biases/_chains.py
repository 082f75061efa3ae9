"""The bias between two codes, as a sum of the published biases that lead from one to the other."""

import heapq
import math
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

# RINEX 2 names a band and leaves the tracking mode open, but for the P and C/A codes.
_MODES = {
    "G": {"C1": "C", "P1": "W", "P2": "W", "C2": "LXSC", "C5": "QXI"},
    "R": {"C1": "C", "P1": "P", "C2": "C", "P2": "P"},
    "J": {"C1": "C", "C2": "LXS"},
}
_ANY_MODE = "CQXIPBLSDZ"
# Other names of one signal: the P code however it is tracked, and B1I before RINEX 3.03.
_SYNONYMS = {
    "G": {"C1P": "C1W", "C1Y": "C1W", "C2P": "C2W", "C2Y": "C2W"},
    "C": {"C1I": "C2I", "C1Q": "C2Q"},
}
# A link costs 1, and these more:
_OTHER_DAY = 3.0  # if it is out of date
_FOREIGN = 10.0  # if it would bring in another file's zero


class Link(NamedTuple):
    """A published bias [ns] of ``first`` less ``second``, which is "" for an absolute one."""

    first: str
    second: str
    value: float
    std: float
    file: int
    age: int = 0
    """Days between its validity and the observations."""
    antenna_model: str = ""


class Chain(NamedTuple):
    """The links that lead from one code to another, and their sum."""

    codes: tuple[str, str]
    value: float
    """[ns]"""
    links: tuple[Link, ...]

    @property
    def std(self) -> float:
        """The published deviations in quadrature. [ns]"""
        return math.hypot(*(link.std for link in self.links))

    @property
    def age(self) -> int:
        """That of the oldest link."""
        return max(link.age for link in self.links)

    @property
    def outdated_files(self) -> list[int]:
        """Those of the links that are of other days."""
        return [link.file for link in self.links if link.age]

    @property
    def file(self) -> int:
        """The file whose zero the sum has."""
        return self._step_between_bands.file

    @property
    def antenna_model(self) -> str:
        """The model of the satellites' antennas under which the sum was estimated, if any."""
        return self._step_between_bands.antenna_model

    @property
    def _step_between_bands(self) -> Link:
        return next(filter(_between_bands, reversed(self.links)), self.links[0])


def signal_names(system: str, code: str) -> list[str]:
    """The RINEX 3 codes that a code may stand for, the likeliest first.

    Examples
    --------
    >>> signal_names("G", "P1"), signal_names("R", "P1"), signal_names("G", "C5")
    (['C1W'], ['C1P'], ['C5Q', 'C5X', 'C5I'])
    """
    if len(code) == 3:
        return [_SYNONYMS.get(system, {}).get(code, code)]
    return [f"C{code[1]}{mode}" for mode in _MODES.get(system, {}).get(code, _ANY_MODE)]


def find_chain(
    system: str, links: Sequence[Link], pairs: Iterable[tuple[str, str]], file: int = -1
) -> Chain | None:
    """The shortest chain for the first pair of RINEX 3 codes that has one.

    Among equals, earlier links are preferred. Satellite and station biases share an arbitrary
    zero within one file only, so the step between bands is taken from ``file`` if it has one.

    Examples
    --------
    >>> links = [Link("P1", "P2", -7.5, 0.3, 0), Link("P1", "C1", 1.5, 0.4, 1)]
    >>> chain = find_chain("G", links, [("C1C", "C2W")])
    >>> chain.value, chain.std, chain.file
    (-9.0, 0.5, 0)
    """
    steps: dict[str, list[tuple[float, str, float, Link]]] = {}
    for rank, link in enumerate(links):
        is_foreign = _between_bands(link) and file not in (-1, link.file)
        cost = 1 + 1e-6 * rank + _OTHER_DAY * (link.age > 0) + _FOREIGN * is_foreign
        # Absolute biases are linked through a code of no bias, which is their own file's alone.
        ends = signal_names(system, link.second) if link.second else [f"zero {link.file}"]
        for first, second in product(signal_names(system, link.first), ends):
            steps.setdefault(first, []).append((cost, second, link.value, link))
            steps.setdefault(second, []).append((cost, first, -link.value, link))

    for first, second in pairs:
        # Dijkstra's algorithm, with the codes for nodes.
        queue: list[tuple[float, str, float, tuple[Link, ...]]] = [(0.0, first, 0.0, ())]
        reached = set()
        while queue:
            spent, code, value, path = heapq.heappop(queue)
            if code == second:
                return Chain((first, second), value, path)
            if code in reached:
                continue
            reached.add(code)
            for cost, following, change, link in steps.get(code, []):
                heapq.heappush(queue, (spent + cost, following, value + change, (*path, link)))
    return None


def _between_bands(link: Link) -> bool:
    return link.first[1] != link.second[1:2]
