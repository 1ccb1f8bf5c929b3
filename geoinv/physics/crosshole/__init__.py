"""Straight-ray tomography between boreholes, of amplitudes (radio imaging) or traveltimes."""

from geoinv.physics.crosshole.modelling import forward, synthesize
from geoinv.physics.crosshole.tomography import Options, Plan

__all__ = ["Options", "forward", "plan", "synthesize"]

plan = Plan
