"""The steps in a row. The calling process holds only an outline of each station."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from stecal.batch import Cluster
from stecal.core.datasets import Observations, collected_warnings, warn
from stecal.errors import InputError
from stecal.estimators import BayesMethod
from stecal.io.netcdf import read_result
from stecal.ionosphere.model import IonosphereModel, model_of
from stecal.ionosphere.pool import Pool
from stecal.ionosphere.pooling import FittedDay, fit_days, join_days
from stecal.network._finishing import Findings, finish_station
from stecal.network._folder import Folder
from stecal.network._joint import solve_jointly
from stecal.network._members import Member, read_member
from stecal.network._runner import Runner, distinct_warnings
from stecal.network._shelf import Kept, Saved, Shelf
from stecal.observables import BiasGroup
from stecal.results import stack_stations


class Job(NamedTuple):
    """What is to be solved, and how."""

    stations: Mapping[str, Observations]
    orbits: xr.Dataset
    method: BayesMethod
    roti_window: float
    options: Mapping[str, Any]  # of prepare


class _Read(NamedTuple):
    outline: Member
    tracks: Kept  # with their observations as they were posed

    @property
    def files(self) -> list[Kept]:
        return [self.outline.whole, self.tracks]


class _Last(NamedTuple):
    """The last task of a station."""

    member: Kept
    tracks: Kept
    findings: Findings | None
    set_apart: bool
    warnings: list[str]  # so far


def solve_in_memory(run: Runner, job: Job) -> xr.Dataset:
    """The results of all stations, stacked as they arrive."""
    tasks = _up_to_the_last_step(run, job)
    tracks = ((name, run.shelf.load(task.tracks)[0]) for name, task in tasks.items())
    axes = {name: (own["time"].values, own["sv"].values) for name, own in tracks}
    finishing = partial(_finish, shelf=run.shelf, method=job.method, roti_window=job.roti_window)
    network = stack_stations(
        (one for _, one in run.survivors("Calibrating", finishing, tasks)), axes
    )
    return network.assign_attrs(unusable_stations="\n".join(sorted(run.left_out)))


def solve_into(folder: Folder, run: Runner, job: Job) -> None:
    """Have the result of each station saved, doing only what earlier runs have left."""
    folder.begin()
    tasks = _up_to_the_last_step(run, job)
    saving = partial(_save, shelf=run.shelf, method=job.method, roti_window=job.roti_window)
    files = {name: saved.files for name, saved in run.survivors("Calibrating", saving, tasks)}
    folder.finish(files, run.warnings, sorted(run.left_out), run.mischance)


def pool_folder(
    folder: Folder, model: IonosphereModel, cluster: Cluster, progress: bool | None
) -> Pool:
    """The fit of a finished network, whose stations the workers read from its folder."""
    run = Runner(cluster, replace(folder.shelf, drawer="fit"), progress)
    fitting = partial(_fit, shelf=run.shelf, model=model)

    def days() -> Iterator[FittedDay]:
        for name, report in run.reports("Fitting", fitting, folder.results):
            if report.value is None:
                raise InputError(f"{name} cannot be fitted: {report.cause} The results are saved.")
            yield from report.value

    return join_days(days())


def _up_to_the_last_step(run: Runner, job: Job) -> dict[str, _Last]:
    model = model_of(job.method.model, job.method.prior)
    options = dict(job.options)
    products: Any = [job.orbits, options.pop("biases", None)]
    if run.shelf.store:  # Dask's scheduler would keep the copy that came with each task.
        products = replace(run.shelf, drawer=f"{run.shelf.drawer}/products").keep(products)
    reading = partial(_read, shelf=run.shelf, products=products, model=model, options=options)
    stations = {station[0]: station for station in job.stations.items()}
    read, known = {}, dict[BiasGroup, BiasGroup]()
    for name, one in run.survivors("Reading", reading, stations, by_name=True):
        groups = one.outline.station.groups  # Most are every station's, and are held only once.
        groups[:] = [known.setdefault(group, group) for group in groups]
        read[name] = one
    read = dict(sorted(read.items()))
    findings, apart = solve_jointly(run, [one.outline for one in read.values()], model)
    return {
        name: _Last(
            outline.whole, tracks, findings.get(name), name in apart, run.warnings.get(name, [])
        )
        for name, (outline, tracks) in read.items()
    }


# What the workers do


def _read(
    station: tuple[str, Observations],
    shelf: Shelf,
    products: Kept | list[Any],
    model: IonosphereModel,
    options: dict[str, Any],
) -> _Read:
    orbits, biases = shelf.load(products) if isinstance(products, Kept) else products
    options = options | {"biases": biases}
    member, tracks = read_member(station, orbits=orbits, model=model, options=options)
    return _Read(member.outline(shelf.keep(member)), shelf.keep(tracks))


def _finish(task: _Last, shelf: Shelf, **settings: Any) -> xr.Dataset:
    member = shelf.load(task.member)
    with collected_warnings() as messages:
        result = finish_station(member, shelf.load(task.tracks), task.findings, **settings)
    for message in messages:
        warn(message)
    warnings = "\n".join(distinct_warnings(member.name, task.warnings + messages))
    return result.assign_attrs(set_apart=int(task.set_apart), warnings=warnings)


def _save(task: _Last, shelf: Shelf, **settings: Any) -> Saved:
    return Saved(shelf.save_result(_finish(task, shelf, **settings)))


def _fit(files: list[Kept], shelf: Shelf, model: IonosphereModel) -> list[FittedDay]:
    assert shelf.store is not None
    return list(fit_days((read_result(shelf.store.folder / one.file) for one in files), model))
