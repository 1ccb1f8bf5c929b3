"""The table of methods."""

from collections.abc import Callable

from geoinv.messages import Progress
from geoinv.solvers import tikhonov
from geoinv.solvers.problem import LinearProblem, Request, Solution

METHODS: dict[str, Callable[[LinearProblem, Request, Progress], Solution]] = {"tikhonov": tikhonov.solve}
