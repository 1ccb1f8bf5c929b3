"""Soundings in batches on the workers of a cluster."""

from dataclasses import asdict, replace
from functools import partial

import numpy as np

from geoinv import cluster
from geoinv.arrays import Floats, Integers
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.record import Counts, count, counting
from geoinv.solvers.soundings.gauss_newton import Fit
from geoinv.threads import slices

_BATCHES_PER_WORKER = 2  # so that a worker that finishes early has more to do
_RETURNED = ("model", "predicted", "effective_dof", "settled")


def batches(size: int) -> list[slice]:
    """Split a range of soundings into a few parts for each worker."""
    return slices(size, -(-size // (_BATCHES_PER_WORKER * cluster.worker_count() or 1)))


class SpreadFit(Fit):
    """A fit whose soundings settle on the workers. The Jacobians here are stale until `finish`."""

    def settle(self, which: Integers, beta: Floats, tolerance: float) -> None:
        """Settle the soundings as `Fit` does, a batch to each task."""
        parts = batches(which.size)
        tasks = [
            (self.problem.of(which[part]), self.model[which[part]], self.robust_weights[which[part]], beta[part])
            for part in parts
        ]
        for part, (state, counts) in zip(parts, cluster.on_workers(partial(_settled, tolerance), tasks), strict=True):
            for name in _RETURNED:
                getattr(self, name)[which[part]] = state[name]
            self.evaluations[which[part]] += state["evaluations"] - 1
            count(**asdict(counts))

    def finish(self) -> None:
        """Bring the Jacobians up to date."""
        self.refresh()


def _settled(
    tolerance: float, task: tuple[SoundingProblem, Floats, Floats, Floats]
) -> tuple[dict[str, Floats], Counts]:
    problem, model, robust_weights, beta = task
    fit = Fit(problem, model)
    fit.robust_weights = robust_weights
    with counting() as counts:
        fit.settle(np.arange(len(model)), beta, tolerance)
    return {name: getattr(fit, name) for name in (*_RETURNED, "evaluations")}, counts


def evaluated_on_workers(problem: SoundingProblem) -> SoundingProblem:
    """The problem with its forward model shared out, which is all that can be for soundings that are solved as one."""
    if not cluster.worker_count():
        return problem

    def evaluate(models: Floats, which: Integers) -> tuple[Floats, Floats]:
        tasks = [(models[part], which[part]) for part in batches(which.size)]
        data, jacobians = zip(*cluster.on_workers(lambda task: problem.evaluate(*task), tasks), strict=True)
        return np.concatenate(data), np.concatenate(jacobians)

    return replace(problem, evaluate=evaluate)
