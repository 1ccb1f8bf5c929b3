"""Magnetotelluric soundings over a layered earth."""

from functools import partial

from geoinv.physics.few_layers import plan_of
from geoinv.physics.mt.layered import MTPlan, Options
from geoinv.physics.mt.modelling import forward, synthesize

__all__ = ["Options", "forward", "plan", "synthesize"]

plan = partial(plan_of, MTPlan)
