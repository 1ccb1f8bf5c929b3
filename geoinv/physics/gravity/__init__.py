"""Gravity: its reduction, and density contrasts in the prisms of a tensor mesh."""

from geoinv.physics.gravity.operator import forward
from geoinv.physics.gravity.reduction import reduce
from geoinv.physics.gravity.synthetic import synthesize
from geoinv.physics.gravity.volume import Options, Plan

__all__ = ["Options", "Plan", "forward", "reduce", "synthesize"]
