"""Independent soundings in batches, which a cluster's workers share and a checkpoint keeps."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial

import numpy as np

from geoinv import cluster
from geoinv.arrays import Floats
from geoinv.checkpoints import Stage
from geoinv.messages import Progress
from geoinv.solvers.few_layers.objective import Objective
from geoinv.solvers.record import Counts, count, counting
from geoinv.threads import slices

BATCH_SOUNDINGS = 256
"""Enough to hide the cost of NumPy's calls, and few enough that all their starts take little memory."""

Work = Callable[..., Floats]


def in_batches(stage: str, work: Work, objective: Objective, arrays: tuple[Floats, ...], progress: Progress) -> Floats:
    """Return `work(objective, *arrays)`, where each array and the outcome have a row for each sounding."""
    everyone = np.arange(len(objective.soundings.data))
    parts = slices(everyone.size, BATCH_SOUNDINGS)
    checkpoint = Stage("batches")
    done = [checkpoint.saved[f"batch{number}"] for number in range(len(checkpoint.saved))]
    while len(done) < len(parts):
        progress(stage, len(done) / len(parts))
        next_parts = parts[len(done) :][: max(cluster.worker_count(), 1)]
        tasks = [(objective.of(everyone[part]), *(array[part] for array in arrays)) for part in next_parts]
        for outcome, counts in cluster.on_workers(partial(_counted, work), tasks):
            done.append(outcome)
            count(**asdict(counts))
        checkpoint.offer(**{f"batch{number}": outcome for number, outcome in enumerate(done)})
    return np.concatenate(done)


def _counted(work: Work, task: tuple[object, ...]) -> tuple[Floats, Counts]:
    """The counts are returned, as this may run on a worker."""
    with counting() as counts:
        return work(*task), counts
