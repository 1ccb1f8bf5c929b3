"""What a solver is given. `base.Problem` lists the questions that each class of problem answers for the driver."""

from geoinv.solvers.problem.base import Problem
from geoinv.solvers.problem.counts import EmissionProblem
from geoinv.solvers.problem.few_layers import FewLayerProblem
from geoinv.solvers.problem.linear import LinearProblem, rows_of
from geoinv.solvers.problem.nonlinear import NonlinearProblem
from geoinv.solvers.problem.soundings import IntegralKernels, SoundingProblem

__all__ = [
    "EmissionProblem",
    "FewLayerProblem",
    "IntegralKernels",
    "LinearProblem",
    "NonlinearProblem",
    "Problem",
    "SoundingProblem",
    "rows_of",
]
