"""Frequency-domain ground conductivity meters over a layered earth."""

from functools import partial

from geoinv.physics.fdem.layered import FDEMPlan, Options
from geoinv.physics.fdem.modelling import forward, synthesize
from geoinv.physics.few_layers import plan_of

__all__ = ["Options", "forward", "plan", "synthesize"]

plan = partial(plan_of, FDEMPlan)
