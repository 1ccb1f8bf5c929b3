"""Gravity: its reduction, and its inversion for density contrasts or for an interface."""

from geoinv.data.survey import Survey
from geoinv.physics.gravity.interface import InterfacePlan
from geoinv.physics.gravity.modelling import forward
from geoinv.physics.gravity.options import Options
from geoinv.physics.gravity.reduction import reduce
from geoinv.physics.gravity.synthetic import synthesize
from geoinv.physics.gravity.volume import VolumePlan

__all__ = ["Options", "forward", "plan", "reduce", "synthesize"]


def plan(survey: Survey, options: Options) -> VolumePlan | InterfacePlan:
    """The plan for the kind of model that the options ask for."""
    return (InterfacePlan if options.model == "interface" else VolumePlan)(survey, options)
