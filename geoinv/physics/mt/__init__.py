"""Magnetotelluric soundings over a layered earth."""

from geoinv.physics.mt.layered import Options, Plan
from geoinv.physics.mt.modelling import forward, synthesize

__all__ = ["Options", "forward", "plan", "synthesize"]

plan = Plan
