"""The problem of many soundings, each of which is a few layers with free thicknesses."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from geoinv.arrays import Floats, Integers
from geoinv.forms import Form, Traits
from geoinv.solvers.few_layers.layering import Fixed
from geoinv.solvers.problem.base import Problem
from geoinv.solvers.problem.soundings import SoundingProblem
from geoinv.solvers.solution import Solution


@dataclass(frozen=True)
class FewLayerProblem(Problem):
    """The data, the weights, the bounds and the neighbours of a `smooth` problem, with other unknowns."""

    smooth: SoundingProblem
    interfaces: Floats
    """The depths in m of the bases of the smooth problem's layers, which span all that the data can sense."""
    evaluate: Callable[[Floats, Integers], tuple[Floats, Floats]]
    """As the smooth problem's, for models that are the logarithms of N values and then of N - 1 thicknesses in m."""
    layer_counts: range
    """The numbers of layers to choose among, with the half-space."""
    fixed: Fixed

    @property
    def traits(self) -> Traits:
        """Its form."""
        return Traits(Form.FEW_LAYERS)

    @property
    def n_data(self) -> int:
        """The number of data that are fitted."""
        return self.smooth.n_data

    def measured(self, solution: Solution) -> Solution:
        """The fit is measured as a smooth model's is. There is no penalty."""
        measured = self.smooth.measured(replace(solution, model=self.smooth.reference))
        return replace(measured, model=solution.model, model_norm=None)
