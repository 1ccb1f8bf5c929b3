"""The forms that an inverse problem can take. Surveys pose them and methods solve them, and neither names the other."""

from enum import StrEnum
from typing import NamedTuple


class Form(StrEnum):
    """One form of problem. Each member's comment names the class in `solvers.problem` that holds it."""

    LINEAR = "linear"  # a LinearProblem
    NONLINEAR = "nonlinear"  # a NonlinearProblem
    SOUNDINGS = "soundings"  # a SoundingProblem in which each sounding has its own weight and noise level
    POOLED_SOUNDINGS = "pooled soundings"  # a SoundingProblem whose soundings share one weight and one noise level
    INTEGRAL_EQUATIONS = "integral equations"  # a SoundingProblem that has `kernels`
    FEW_LAYERS = "few layers"  # a FewLayerProblem
    COUNTS = "counts"  # an EmissionProblem


SOUNDING_FORMS = (Form.SOUNDINGS, Form.POOLED_SOUNDINGS)


class Traits(NamedTuple):
    """What decides the default method for a problem; see `solvers.defaults`."""

    form: Form
    is_factorized: bool = False
    """Whether the matrix of a linear problem is to be stored and decomposed, and not only multiplied by."""
    has_limited_steps: bool = False
    """Whether bounds or a longest step keep a nonlinear problem tame enough for GCV to choose a weight at each step."""
