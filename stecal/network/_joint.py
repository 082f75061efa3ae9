"""The joint solution, repeated without any station that fails in it or does not fit."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stecal.core.datasets import unit_vectors
from stecal.core.parallel import Report
from stecal.ionosphere import IonosphereModel
from stecal.network._biases import GroupBiases, share_biases
from stecal.network._conditional import Conditional, Participant, condition
from stecal.network._finishing import Findings
from stecal.network._members import Member
from stecal.network._misfits import blame, suspect_neighbourhoods
from stecal.network._neighbours import choose_neighbours, nearest_stations, sweep_order
from stecal.network._runner import Runner
from stecal.network._shelf import Kept, Saved, Shelf, Shelved
from stecal.network._solution import solve, with_positive_tec

_Value = TypeVar("_Value")

_MOST_ROUNDS = 6  # of the search for stations that misfit

_FAILED = "It could not be compared with the stations around it"
_MISFITS = "Its TEC does not fit that of the stations around it"
_SET_APART = "so it was calibrated alone and was given no weight in their solution."
_KEPT = "but so many others misfit that it was kept, and may have spoilt theirs."
_REMEDY = "Check its receiver, its position and its time tags."


class _Fault(NamedTuple):
    what: str
    detail: str  # the cause, or the remedy


def solve_jointly(
    run: Runner, members: list[Member], model: IonosphereModel
) -> tuple[dict[str, Findings], set[str]]:
    """The findings for each station that fits the others, and the stations that are set apart.

    The members are outlines. Those without findings are to be calibrated alone.
    """
    findings, faults = _solve_until_all_fit(run, members, model)
    # Among several faulty stations a sound one can look the worst, since it contradicts them all.
    if len(faults) > 1 and (cleared := _cleared(run, members, findings, faults, model)):
        members = [one for one in members if one.name in findings or one.name in cleared]
        findings, new_faults = _solve_until_all_fit(run, members, model)
        faults = {name: faults[name] for name in faults if name not in cleared} | new_faults
    for name, (what, detail) in faults.items():
        run.note(name, f"{what}, {_KEPT if name in findings else _SET_APART} {detail}")
    return findings, set(faults) - set(findings)


def _solve_until_all_fit(
    run: Runner, members: list[Member], model: IonosphereModel
) -> tuple[dict[str, Findings], dict[str, _Fault]]:
    faults: dict[str, _Fault] = {}
    rounds = 0
    while len(members) > 1:
        latitude, longitude = np.transpose([member.place for member in members])
        groups, bias_count = share_biases(members)
        neighbours = choose_neighbours(latitude, longitude)
        stations = list(zip(members, groups, strict=True))
        conditionals, faulty = _compare(run, stations, neighbours, model)
        if not faulty:
            order = sweep_order(latitude, longitude)
            solution = solve(conditionals, bias_count, order)
            chi_square = np.array(
                [one.chi_square(solution.parameters, solution.biases) for one in conditionals]
            )
            suspects = suspect_neighbourhoods(chi_square, neighbours, latitude, longitude)
            faulty = _check(run, [[stations[n] for n in group] for group in suspects], model)
            rounds += 1
        faults |= faulty
        if not faulty or rounds == _MOST_ROUNDS:
            break
        members = [member for member in members if member.name not in faulty]
    else:
        return {}, faults

    solution = with_positive_tec(conditionals, bias_count, order, stations)
    findings = {
        members[number].name: Findings(
            *solution.of_groups(groups[number], covariance),
            parameters=solution.parameters,
            stations=len(members),
        )
        for number, covariance in solution.covariances()
    }
    return findings, faults


def _compare(
    run: Runner,
    stations: Sequence[Participant],
    neighbours: Mapping[int, Sequence[int]],
    model: IonosphereModel,
) -> tuple[Sequence[Conditional], dict[str, _Fault]]:
    """Each station given its neighbours; and the fault and its cause, for those that fail.

    A station that breaks its own comparison also breaks those in which it is a neighbour. So a
    failure is held against a station only if none of its neighbours has failed.
    """
    names = [member.name for member, _ in stations]
    tasks = {
        name: [stations[n] for n in (*neighbours[number], number)]
        for number, name in enumerate(names)
    }
    reports = dict(_for_groups(run, "Comparing", partial(_compared, run.shelf, model), tasks))
    values = [reports[name].value for name in names]
    faulty = {
        name: _Fault(_FAILED, reports[name].cause)
        for number, name in enumerate(names)
        if values[number] is None and all(values[n] is not None for n in neighbours[number])
    }
    return Shelved(run.shelf, [value.files[0] for value in values if value is not None]), faulty


def _compared(shelf: Shelf, model: IonosphereModel, stations: Sequence[Participant]) -> Saved:
    return Saved([shelf.keep(condition(stations, model))])


def _check(
    run: Runner, suspects: Sequence[Sequence[Participant]], model: IonosphereModel
) -> dict[str, _Fault]:
    """The stations that are to blame in some groups, each with its fault and what to do."""
    tasks = {group[0][0].name: group for group in suspects}
    faulty = {}
    for leader, report in _for_groups(run, "Checking", partial(blame, model=model), tasks):
        if report.value is None:  # It fits badly, and nothing has cleared it.
            faulty[leader] = _Fault(_FAILED, report.cause)
        else:
            faulty |= dict.fromkeys(report.value, _Fault(_MISFITS, _REMEDY))
    return faulty


def _cleared(
    run: Runner,
    members: Sequence[Member],
    solved: Collection[str],
    faults: Mapping[str, _Fault],
    model: IonosphereModel,
) -> set[str]:
    """The stations that were set apart as misfits, and yet fit the nearest of those that remain."""
    remaining = [member for member in members if member.name in solved]
    points = unit_vectors(*np.reshape([member.place for member in remaining], (-1, 2)).T)
    misfits = {name for name in faults if faults[name].what == _MISFITS and name not in solved}
    tasks = {}
    for member in members:
        if member.name in misfits:
            nearest = nearest_stations(points, unit_vectors(*np.array(member.place)))
            if nearest.size:
                group = [member, *(remaining[number] for number in nearest)]
                tasks[member.name] = list(zip(group, share_biases(group)[0], strict=True))
    reports = _for_groups(run, "Checking", partial(blame, model=model), tasks)
    return {name for name, report in reports if report.value == []}


def _for_groups(
    run: Runner,
    label: str,
    step: Callable[[Sequence[Participant]], _Value],
    groups: Mapping[str, Sequence[Participant]],
) -> Iterator[tuple[str, Report[_Value]]]:
    """Run a step on groups of outlines. The worker takes the whole members from the shelf."""
    tasks = {name: [(one.whole, own) for one, own in group] for name, group in groups.items()}
    return run.reports(label, partial(_on_whole_members, step, run.shelf), tasks)


def _on_whole_members(
    step: Callable[[Any], _Value], shelf: Shelf, group: list[tuple[Kept, GroupBiases]]
) -> _Value:
    return step([(shelf.load(member), biases) for member, biases in group])
