"""A gravity job whose matrix is too large for one worker, on one worker and on two. Writes its table in docs/speed.md.

The workers have one thread each, and listen on 127.0.0.1 only.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from distributed import Client, LocalCluster
from timing import write_table

import geoinv

sys.path.append(str(Path(__file__).parents[1] / "validation"))
import synthetic

METHOD = {"operator": "dense", "method": "lanczos", "threads": 1}
COLUMNS = ["Run", "Time", "Speed-up over one worker", "Memory of a worker", "Largest difference from the local model"]


class Outcome(NamedTuple):
    """One inversion, and the largest memory in bytes that a worker had in it."""

    model: np.ndarray
    seconds: float
    memory: float


class Runs(NamedTuple):
    """The job without a cluster; refused on one worker; on one with twice the memory; and on two."""

    local: Outcome
    refusal: str
    one: Outcome
    two: Outcome


@contextmanager
def workers(count: int, memory_limit: float) -> Iterator[Client]:
    """Start so many workers, each with a limit in bytes."""
    cluster = LocalCluster(
        host="127.0.0.1",
        n_workers=count,
        threads_per_worker=1,
        memory_limit=int(memory_limit),
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def measured(survey: geoinv.Survey, client: Client | None, **settings: Any) -> Outcome:
    """Invert the survey, after a small job that loads the modules and the kernels everywhere."""
    small, mesh, _ = synthetic.draped(60, 8, 8, bodies=1)
    geoinv.invert(small, scheduler=client, **settings | {"mesh": mesh, "effects": "none", "appraise": False})
    processes = [psutil.Process(number) for number in client.run(os.getpid).values()] if client else []
    sizes = [0]

    def note_memory(stage: str, fraction: float) -> None:
        sizes.extend(process.memory_info().rss for process in processes)

    started = time.perf_counter()
    result = geoinv.invert(survey, scheduler=client, progress=note_memory, **settings)
    return Outcome(result.model.values, time.perf_counter() - started, max(sizes))


def run_all(survey: geoinv.Survey, worker_limit: float, max_memory: str, **settings: Any) -> Runs:
    """Run the job each way. `max_memory` keeps the client from holding the matrix itself."""
    local = measured(survey, None, **METHOD, **settings)
    settings |= METHOD | {"max_memory": max_memory}
    with workers(1, worker_limit) as client:
        try:
            geoinv.invert(survey, scheduler=client, **settings)
        except geoinv.InputError as error:
            refusal = str(error)
        else:
            sys.exit("One worker held the matrix, so this job shows nothing.")
    with workers(1, 2 * worker_limit) as client:
        one = measured(survey, client, **settings)
    with workers(2, worker_limit) as client:
        two = measured(survey, client, **settings)
    return Runs(local, refusal, one, two)


def difference(outcome: Outcome, local: Outcome) -> float:
    """Return the largest difference between two models, as a share of the local one's largest value."""
    return float(np.nanmax(np.abs(outcome.model - local.model)) / np.nanmax(np.abs(local.model)))


def rows(runs: Runs, worker_limit: float) -> Iterator[str]:
    """The rows of the table in the manual."""
    size = worker_limit / 1e9
    yield f"| No cluster, and no limit | {runs.local.seconds:.3g} s | | | |"
    yield f"| One worker of {size:g} GB | Refused, naming `--memory-limit` | | | |"
    for name, outcome in ((f"One worker of {2 * size:g} GB", runs.one), (f"Two workers of {size:g} GB", runs.two)):
        yield (
            f"| {name} | {outcome.seconds:.3g} s | {runs.one.seconds / outcome.seconds:.2f} "
            f"| {outcome.memory / 1e9:.2f} GB | {difference(outcome, runs.local):.0e} of its peak |"
        )


def main() -> None:
    """The matrix takes 0.88 GB. With the 0.3 GB of its program, one worker would be at its limit."""
    worker_limit = 1.2e9
    survey, mesh, _ = synthetic.draped(4000, 48, 24)
    runs = run_all(survey, worker_limit, "0.5GB", mesh=mesh)
    print(runs.refusal)
    write_table("cluster", COLUMNS, rows(runs, worker_limit))


if __name__ == "__main__":
    main()
