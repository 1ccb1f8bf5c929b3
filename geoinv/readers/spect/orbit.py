"""Projections as a file gives them, and the choices that all formats share."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import InputError, check_choice, warn

_DIRECTIONS = {"ccw": 1, "cc": 1, "cw": -1}


@dataclass
class Projections:
    """Counts as (view, row, bin), angles in degrees as DICOM counts them, and lengths in mm."""

    counts: Floats
    angle: Floats
    bin_size: float
    row_size: float
    radius: Floats | None = None


def turn(direction: str) -> int:
    """+1 if the angle grows from view to view, which is counter-clockwise as seen from the feet."""
    check_choice("direction of rotation", direction.lower(), _DIRECTIONS)
    return _DIRECTIONS[direction.lower()]


def choose_window(path: Path, totals: Floats, chosen: int | None) -> int:
    """The energy window to use, counted from 0: the user's, else the one with most counts."""
    if chosen is not None and not 1 <= chosen <= len(totals):
        raise InputError(f"{path}: there is no --window {chosen}; the file has {len(totals)}.")
    if chosen is None and len(totals) > 1:
        warn(
            f"{path.name}: of {len(totals)} energy windows, took {np.argmax(totals) + 1}, which has most counts. "
            "See --window."
        )
    return int(np.argmax(totals)) if chosen is None else chosen - 1
