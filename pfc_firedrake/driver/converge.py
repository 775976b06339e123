"""A case's errors at its end: root mean squares in phi, over phi's standard deviation."""

import gc
import logging
import math

import numpy as np

from ..analysis.export import on_centres
from ..case.automatic import MAX_DEGREE, MOST_POINTS
from ..case.schema import Case
from ..case.shapes import HIGHEST_ORDER
from ..case.values import refusal
from ..recording.recorder import step_limit
from ..recording.snapshot import snapshot
from ..sampling.points import sample
from ..storage.frames import Frame
from ..support.parallel import on_root
from ..support.types import Comm, Loose
from .build import build_simulation

log = logging.getLogger("pfc_firedrake")

_MOST_SAMPLES = 1e6


def converge(case: Case) -> dict[str, Loose]:
    """Three runs: the case, one with each of its steps halved, and one with a finer space."""
    starts = {"initial": case.initial} | {
        f"initial.fields.{n}": s for n, s in case.initial.fields.items()
    }
    for key, amplitude in (
        (k, s.noise.amplitude) for k, s in starts.items() if s.noise and s.noise.amplitude
    ):
        raise refusal(
            f"{key}.noise.amplitude",
            amplitude,
            "noise is drawn at each node, so a finer mesh would start from another field; run it "
            "a few steps, and give that run's folder, or its `pfc export`, as initial.file",
        )
    if (noise := case.model.fluctuations) is not None and noise.temperature:
        mend = "other steps or cells would draw other noise; measure at a temperature of 0"
        raise refusal("model.fluctuations.temperature", noise.temperature, mend)
    log.info("running the case as it is")
    given, times, order, comm = _run(case, None)
    log.info("running it with half the steps")
    halves = np.column_stack([(np.append(0, times[:-1]) + times) / 2, times]).ravel().tolist()
    fixed = {"adaptive": False}
    if case.time.adaptive and order > 2:  # Its first steps are too uneven to be replayed.
        shorter = _run(
            _changed(case, time={"tolerance": case.time.tolerance / 2**order}), None, times
        )[0]
    else:
        shorter = _run(_changed(case, time=fixed), halves)[0]
    log.info("running it on a finer space")
    finer = _run(_finer_in_space(case), None if order > 2 else times)[0]
    return on_root(comm, lambda: _errors(given, shorter, finer, order))


def _run(
    case: Case, times: list[float] | None, stops: list[float] | None = None
) -> tuple[Frame, list[float], int, Comm]:
    """Its last frame and its times. It steps to the `times`, or by itself past the `stops`."""
    gc.collect()  # The run before holds as much memory.
    simulation, reached = build_simulation(case), []
    for time in times or ():
        simulation.dt = float(f"{time - simulation.time:.13g}")
        simulation.advance(time)
    for stop in stops or ():  # So that a step which stability had limited is halved too.
        middle = (simulation.time + stop) / 2
        simulation.run(middle)
        simulation.run(stop)
    while simulation.time < case.time.end:
        simulation.advance(step_limit(case, simulation.time))
        reached.append(simulation.time)
    frame = snapshot(simulation)
    return frame, reached, simulation.order, simulation.domain.comm


def _finer_in_space(case: Case) -> Case:
    """Enough to cut the error by about ten. A box gets more cells if the degree cannot rise."""
    space, cells = case.discretisation, case.mesh.cells
    keys: dict[str, Loose] = {
        "degree": space.degree + max(2, space.degree // 4),
        "precision": "double",
    }
    keys |= {"cutoff": 1.5 * space.cutoff} if space.cutoff else {}
    keys |= {"points": min(math.ceil(1.6 * space.points), MOST_POINTS)} if space.points else {}
    keys |= {"accuracy": space.accuracy / 10} if space.accuracy else {}
    if keys["degree"] <= MAX_DEGREE:
        order = (
            {"order": min(case.mesh.order + 2, HIGHEST_ORDER)}
            if case.mesh.radius and case.mesh.order
            else {}
        )
        return _changed(case, mesh=order, discretisation=keys)
    if cells is None and space.degree == MAX_DEGREE:
        raise refusal("discretisation.degree", space.degree, "no higher one exists to compare with")
    mesh = {"cells": [math.ceil(1.3 * n) for n in cells]} if cells else {}
    return _changed(case, mesh=mesh, discretisation=keys | {"degree": MAX_DEGREE})


def _changed(case: Case, **tables: dict[str, Loose]) -> Case:
    return Case.of(
        dict(case) | {name: dict(getattr(case, name)) | keys for name, keys in tables.items()}
    )


def _errors(given: Frame, shorter: Frame, finer: Frame, order: int) -> dict[str, Loose]:
    """With several fields, those of the worst and then those of each."""
    each = {
        name: _of_one_field(given.showing(name), shorter.showing(name), finer.showing(name), order)
        for name in given.names
    }
    worst = {key: max(own[key] for own in each.values()) for key in ("space_error", "time_error")}
    return {**worst, "fields": each} if len(each) > 1 else worst


def _of_one_field(given: Frame, shorter: Frame, finer: Frame, order: int) -> dict[str, float]:
    extent = np.ptp(given.bounds, axis=0)
    samples = min(4 * given.values.size, _MOST_SAMPLES)
    counts = np.ceil(extent * (samples / extent.prod()) ** (1 / len(extent))).astype(int)
    if given.dimension < len(extent):  # A grid would miss a surface.
        phi, in_time = given.values.ravel(), shorter.values.ravel()
        in_space = sample(finer, given.points.reshape(-1, len(extent)))[0]
    else:
        phi, in_time, in_space = (on_centres(frame, counts) for frame in (given, shorter, finer))
    deviation = max(float(np.nanstd(in_space)), 1e-12)
    space, time = (
        math.sqrt(np.nanmean((phi - other) ** 2)) / deviation for other in (in_space, in_time)
    )
    return {"space_error": space, "time_error": time / (1 - 0.5**order)}
