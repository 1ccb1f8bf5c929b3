"""How well a solution predicts a datum that is left out, and how sure its noise estimate is."""

import math

import numpy as np
import scipy.special

from geoinv.arrays import Floats
from geoinv.solvers.solution import Solution

# What the guarded weight leaves of the signal counts as noise. So the interval's low end allows for a weight that is
# this many times smaller.
_SMALLER_WEIGHT = 4


def leave_one_out(solution: Solution) -> float | None:
    """The RMS error in predicting a weighted datum from the others; None for a method with no influence matrix.

    Where the leverages are not known, every datum is given their mean, as in GCV.
    """
    if solution.leave_one_out is not None or _effective_dof(solution) is None:
        return solution.leave_one_out
    return math.sqrt(solution.n_fitted * solution.misfit) / _residual_dof(solution)


def noise_interval(solution: Solution, n_levels: int = 1) -> Floats:
    """The 95 % chi-squared interval of the noise, which was estimated apart in each of `n_levels` groups of data."""
    dof_of_each = solution.noise_dof or max(_residual_dof(solution) / n_levels, 1)
    interval = solution.noise * np.sqrt(dof_of_each / scipy.special.chdtri(dof_of_each, [0.025, 0.975]))
    if "noise" in solution.curve and solution.beta:
        log_betas, noises = np.log(solution.curve["beta"][::-1]), solution.curve["noise"][::-1]
        at_smaller, at_own = np.interp(np.log([solution.beta / _SMALLER_WEIGHT, solution.beta]), log_betas, noises)
        interval[0] *= min(at_smaller / at_own, 1)
    return interval


def _effective_dof(solution: Solution) -> float | None:
    """The solution's own, or else that of its appraisal."""
    if solution.degrees_of_freedom is None and solution.appraisal is not None:
        return solution.appraisal.effective_dof
    return solution.degrees_of_freedom


def _residual_dof(solution: Solution) -> float:
    return max(solution.n_fitted - (_effective_dof(solution) or 0), 1)
