"""A few layers with free thicknesses under each MT or FDEM station, in place of the smooth model."""

from geoinv.physics.few_layers.plan import plan_of

__all__ = ["plan_of"]
