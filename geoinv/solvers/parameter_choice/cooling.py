"""The cooling schedule of gcv-cooling: the weight falls in stages, until guarded GCV stops improving.

GCV at every Gauss-Newton step (Haber, 1997) cycles or runs away on field soundings. Here the model settles at each
weight first, and is scored by its true, nonlinear misfit. The constants are our own, from trials on field MT stations.
"""

import numpy as np

from geoinv.arrays import Floats, Integers, Mask

COOLING_FACTOR = 3.0
"""The weight is divided by this at each stage: little enough for the last model to be a good start for the next."""

_IMPROVEMENT = 0.01  # a score must fall by this share to win, so that of equals the smoother model is kept
_PATIENCE = 2  # the stages that may fail to improve before a search ends
# Between two widely spaced eigenvalues nothing changes, and that is no minimum. A stage does not count as failed
# while the effective degrees of freedom and the score stay within these factors of the best.
_PLATEAU_DOF = 1.1
_PLATEAU_SCORE = 1.05
# With a few data to each of many soundings, the score may also creep up until the next eigenvalue pays off. Within
# this factor of the best score, a stage then counts as only part of a failure.
_CREEP_SCORE = 2.5
_CREEP_FAILURE = 0.2

_STATE = ("beta", "best_beta", "best_score", "best_dof", "failures", "searching", "stages_done", "curves")
_CURVES = ("beta", "gcv", "misfit", "model_norm")


class CoolingSchedule:
    """One or more searches for a weight, which run side by side from their `first_beta`.

    While `is_running`, the caller settles the models that are `searching` at their `beta`, and calls `record`.
    """

    def __init__(self, first_beta: Floats, most_stages: int, may_creep: bool = False) -> None:
        count = first_beta.size
        self._most_stages = most_stages
        self._may_creep = may_creep
        self.beta = first_beta.copy()
        self.best_beta = first_beta.copy()
        self.best_score = np.full(count, np.inf)
        self.best_dof = np.zeros(count)
        self.failures = np.zeros(count)
        self.searching: Integers = np.arange(count)
        self.stages_done = 0
        self.curves = np.full((len(_CURVES), count, most_stages), np.nan)

    @property
    def is_running(self) -> bool:
        """Whether any search has a stage left to try."""
        return self.searching.size > 0 and self.stages_done < self._most_stages

    @property
    def progress(self) -> float:
        """Roughly, the share of the work that is done."""
        return max(1 - self.searching.size / self.beta.size, self.stages_done / self._most_stages)

    def record(self, score: Floats, effective_dof: Floats, misfit: Floats, model_norm: Floats) -> Integers:
        """End a stage, given these for each model that is `searching`. It returns those that are their best so far."""
        which = self.searching
        self.curves[:, which, self.stages_done] = self.beta[which], score, misfit, model_norm
        best_score = self.best_score[which]
        improved: Mask = (score < (1 - _IMPROVEMENT) * best_score) | (self.stages_done == 0)
        on_plateau = (effective_dof < _PLATEAU_DOF * self.best_dof[which]) & (score < _PLATEAU_SCORE * best_score)
        failure = np.where(score < _CREEP_SCORE * best_score, _CREEP_FAILURE, 1.0) if self._may_creep else 1.0
        self.failures[which] = failures = (self.failures[which] + failure * ~on_plateau) * ~improved

        winners = which[improved]
        if winners.size:
            self.best_beta[winners] = self.beta[winners]
            self.best_score[winners] = score[improved]
            self.best_dof[winners] = effective_dof[improved]

        # No score is better than zero, and none follows one at which the guard has used up the data.
        self.searching = which[(failures < _PATIENCE) & (score > 0) & np.isfinite(score)]
        self.beta[self.searching] /= COOLING_FACTOR
        self.stages_done += 1
        return winners

    def curve(self, searches: int | slice) -> dict[str, Floats]:
        """The weight, score, misfit and penalty of some searches at each stage, with NaN after a search has ended."""
        return dict(zip(_CURVES, self.curves[:, searches, : self.stages_done], strict=True))

    def state(self) -> dict[str, np.ndarray]:
        """A copy of all that `restore` needs, for a checkpoint."""
        return {name: np.array(getattr(self, name)) for name in _STATE}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        """Go on from a `state`."""
        for name in _STATE:
            setattr(self, name, state[name].copy())
        self.stages_done = int(self.stages_done)
