"""Projection by ASTRA on the CPU: one slice of 128 x 128 and 120 views, with no attenuation or blur."""

from collections.abc import Callable

import astra
import numpy as np

BINS = 128
ANGLES = 3.0 * np.arange(120)  # degrees


def image() -> np.ndarray:
    """An ellipse with a hot disc in it."""
    x, y = np.meshgrid(np.linspace(-1, 1, BINS), np.linspace(-1, 1, BINS), indexing="ij")
    return ((np.hypot(x, y / 0.8) < 0.85) + 3 * (np.hypot(x - 0.3, y) < 0.15)).astype(np.float32)


def astra_forward_and_back(kind: str) -> Callable[[], np.ndarray]:
    """A function that projects the image and projects it back, with ASTRA's projector of this kind."""
    geometry = astra.create_proj_geom("parallel", 1.0, BINS, np.radians(ANGLES))
    operator = astra.OpTomo(astra.create_projector(kind, geometry, astra.create_vol_geom(BINS, BINS)))
    activity = image()
    return lambda: operator.BP(operator.FP(activity))
