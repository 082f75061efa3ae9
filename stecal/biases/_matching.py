"""Which published biases belong to a satellite and a pair of codes."""

from collections.abc import Collection
from itertools import product
from typing import NamedTuple

from stecal.biases._chains import Chain, find_chain, signal_names
from stecal.biases._validity import Links


class Match(NamedTuple):
    """The satellite's and the receiver's bias; None where the files give none."""

    satellite: Chain | None
    receiver: Chain | None
    per_satellite: bool = False
    """Whether the receiver's bias was published for this satellite, not for its whole system."""
    borrowed: bool = False
    """Whether the receiver's P1-P2 stands in for its C1-P2."""


def match(links: Links, sv: str, codes: tuple[str, str], tracked: Collection[str]) -> Match:
    """The biases of one pair of codes. ``tracked`` are the first codes seen of the system."""
    system = sv[0]
    pairs = list(product(signal_names(system, codes[0]), signal_names(system, codes[1])))
    found = _receiver_match(links, sv, pairs, tracked)
    receiver = found.receiver
    # Where RINEX 2 leaves the tracking mode open, the station's entry tells which it is.
    if receiver and receiver.codes in pairs:
        pairs.insert(0, receiver.codes)
    own = links.get((sv, False), [])
    return found._replace(
        satellite=find_chain(system, own, pairs, receiver.file if receiver else -1)
    )


def _receiver_match(
    links: Links, sv: str, pairs: list[tuple[str, str]], tracked: Collection[str]
) -> Match:
    system = sv[0]
    of_system = links.get((system, True), [])
    chain = find_chain(system, of_system, pairs)
    specific = find_chain(system, links.get((sv, True), []), pairs)
    if specific and not (chain and chain.age < specific.age):
        return Match(None, specific, per_satellite=True)
    has_p1 = signal_names(system, "P1")[0] in {signal_names(system, code)[0] for code in tracked}
    if chain or pairs[0][0] != "C1C" or has_p1:
        return Match(None, chain)
    # Agencies bring C1 to P1 with the satellites' biases alone, so that what they list as P1-P2
    # for a receiver without P1 is its C1-P2.
    renamed = [link._replace(first="C1") for link in of_system if link[:2] == ("P1", "P2")]
    chain = find_chain(system, renamed + of_system, pairs)
    return Match(None, chain, borrowed=chain is not None)
