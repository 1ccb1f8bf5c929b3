"""SPECT projections in Interfile 3.3."""

from pathlib import Path

import numpy as np

from geoinv.messages import InputError, about, warn
from geoinv.readers.interfile import Header
from geoinv.readers.spect.orbit import Projections, choose_window, turn


def read(path: Path, window: int | None) -> Projections:
    """The views of every head, in one energy window."""
    header = Header(path)
    if header.word("process status") == "reconstructed":
        raise InputError(f"{path}: this is a reconstructed volume. geoinv needs the projections that were acquired.")
    if header.word("type of data") not in ("tomographic", ""):
        raise InputError(f"{path}: this holds {header.word('type of data')} data, and not SPECT projections.")
    if header.word("patient orientation") == "feetin" or header.word("patient rotation") == "prone":
        warn(
            f"{path.name}: the patient was prone or feet first, but the image's axes are named as for supine, "
            "head first."
        )
    views, heads = header.count("number of projections"), header.count("number of detector heads", 1)
    windows, starts = header.count("number of energy windows", 1), header.numbers("start angle") or [0.0]
    if len(starts) < heads:
        if header.count("total number of images", views * windows * heads) != views * windows:
            raise InputError(f"{path}: {heads} detector heads are declared, but not a start angle for each.")
        heads = 1  # the heads' views were already sorted into one orbit
    counts = header.data((windows, heads * views, header.count("matrix size [2]"), header.count("matrix size [1]")))
    with about(path):
        sign = turn(header.word("direction of rotation") or "cw")
    # Interfile counts from top dead centre, in the direction of rotation.
    travelled = np.add.outer(starts[:heads], np.arange(views) * header.number("extent of rotation") / views)
    radii = np.array(header.numbers("radii") or header.numbers("radius"))
    bin_size = header.number("scaling factor (mm/pixel) [1]")
    return Projections(
        counts=counts[choose_window(path, np.nansum(counts, axis=(1, 2, 3)), window)],
        angle=180 + sign * travelled.ravel(),
        bin_size=bin_size,
        row_size=header.number("scaling factor (mm/pixel) [2]", bin_size),
        radius=np.resize(radii if radii.size >= views else np.repeat(radii, views), heads * views)
        if radii.size
        else None,
    )
