"""The frame of a 3-D picture: grid lines and labels in survey coordinates, and the camera."""

from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats
from geoinv.views.style import LengthUnit

LOOKING_FROM = np.array([0.47, -0.79, 0.39])  # the south-east


class Stage(NamedTuple):
    """`segments` are (line, end, axis). All is measured from the origin, with heights stretched."""

    segments: Floats
    labels: list[tuple[Floats, str]]
    focus: Floats
    distance: float


def around(box: Floats, origin: Floats, exaggeration: float, names: tuple[str, str, str]) -> Stage:
    """Rule the floor and the far walls of the box, and label them with round coordinates; depth, downward."""
    from matplotlib.ticker import MaxNLocator

    stretch = np.array([1, 1, exaggeration])
    low, high = (box - origin) * stretch
    size = float((high - low).max())
    across, down = LengthUnit.for_extent(float(np.ptp(box, axis=0).max())), LengthUnit.for_extent(size / exaggeration)
    # Each axis has the near edge that carries its labels, the way out from that edge, and a path over the floor
    # or the far walls for its grid lines.
    (west, south, floor), (east, north, top) = low, high
    layouts = (
        ([(0, south, floor), (0, north, floor), (0, north, top)], (0, -1, -0.35)),
        ([(east, 0, floor), (west, 0, floor), (west, 0, top)], (1, 0, -0.35)),
        ([(west, south, 0), (west, north, 0), (east, north, 0)], (-0.85, -0.5, 0)),
    )
    paths, labels = [], []
    for axis, (path, outward) in enumerate(layouts):
        along, away, unit = np.eye(3)[axis], size * np.array(outward), down if axis == 2 else across
        count = int(np.clip(6 * (high - low)[axis] / size, 1 if axis < 2 else 3, 5))
        locator = MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=1 if axis < 2 else 2)
        ticks = np.asarray(locator.tick_values(*box[:, axis]))
        paths += [np.array(path) + along * end[axis] for end in (low, high)]
        for tick in ticks[(box[0, axis] <= ticks) & (ticks <= box[1, axis])]:
            paths.append(np.array(path) + along * (tick - origin[axis]) * stretch)
            text = f"{(-tick if names[axis] == 'Depth' else tick) / unit.metres + 0:.10g}"
            labels.append((paths[-1][0] + (0.045 + 0.007 * len(text)) * away, text))
        # The vertical axis is named above its top, where long tick labels cannot reach.
        middle = path[0] + along * (low + high)[axis] / 2 + 0.23 * away
        place = middle if axis < 2 else np.array([west, south, top + 0.1 * size]) + 0.05 * away
        labels.append((place, f"{names[axis]} ({unit.name})"))
    segments = np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in paths])
    distance = max(2.35 * float(np.linalg.norm(high - low)), 3.6 * (top - floor))
    return Stage(segments, labels, (low + high) / 2 - [0, 0, 0.1 * size], distance)
