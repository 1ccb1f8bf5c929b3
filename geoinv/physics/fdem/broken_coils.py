"""FDEM coils whose readings are of no use: stuck at one value, of the wrong sign, or in another unit."""

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.kernels.layered import MU0
from geoinv.physics.fdem.calibration import MILLI
from geoinv.physics.fdem.coils import Coils
from geoinv.solvers.robust import row_medians

# These limits are our own choices.
_FEWEST_READINGS = 8
_STUCK = 0.9  # the share of a coil's readings that are one and the same number
_VARIES = 0.005  # the scatter of the other coils' readings, over their size; less may be lost in the last digit
_OPPOSED = -0.5  # the correlation with the other coils
_FAR_MORE = 5  # times the largest other coil's readings; no layering makes coils of one frequency differ so
_FAR_LESS = 100  # likewise, under the smallest; a coil that is merely near zero still varies
_WEAK_INDUCTION = 0.3  # horizontal coils change sign at about 1.2, and the readings understate the conductivity
_FEWEST_ZEROS = 3  # fewer are outliers like any other
_CLEAR_OF_ZERO = 0.1  # of a coil's median reading


def faults(readings: Floats, coils: Coils) -> dict[int, str]:
    """Return the words for what is wrong with each broken coil, by its index. `readings` are in mS/m."""
    usable = np.flatnonzero(np.isfinite(readings).sum(axis=0) >= _FEWEST_READINGS)
    if usable.size < 2:
        return {}
    medians = np.nanmedian(readings[:, usable], axis=0)
    spreads = np.nanmedian(np.abs(readings[:, usable] - medians), axis=0)
    # The spacing over the skin depth. Where it is large, a sound coil's reading falls through zero as the others rise.
    induction_numbers = coils.spacing * np.sqrt(np.pi * coils.frequency * MU0 * np.median(np.abs(medians)) / MILLI)
    found = {}
    for place, coil in enumerate(usable.tolist()):
        own, is_other = readings[:, coil], usable != coil
        others_vary = np.median(spreads[is_other]) > _VARIES * np.median(np.abs(medians[is_other]))
        if others_vary and np.sum(own == medians[place]) >= _STUCK * np.isfinite(own).sum():
            found[coil] = f"is stuck at {medians[place]:g} mS/m"
        elif induction_numbers[coil] > _WEAK_INDUCTION:
            continue
        elif (
            medians[place] < 0 < medians[is_other].min() and _correlation(own, readings[:, usable[is_other]]) < _OPPOSED
        ):
            found[coil] = "has the wrong sign"
        elif (is_peer := is_other & (coils.frequency[usable] == coils.frequency[coil])).sum() > 1:
            sizes = np.abs(medians) + spreads
            if sizes[place] > _FAR_MORE * sizes[is_peer].max():
                found[coil] = "reads many times more than the others"
            elif _FAR_LESS * sizes[place] < sizes[is_peer].min():
                found[coil] = "reads many times less than the others"
    return found


def false_zeros(readings: Floats) -> Mask:
    """Return the readings that are exactly 0, of a coil that has many such and otherwise stays well clear of 0."""
    is_zero = readings == 0
    sizes = np.where(np.isfinite(readings) & ~is_zero, np.abs(readings), np.inf)
    is_clear = sizes.min(axis=0) > _CLEAR_OF_ZERO * row_medians(sizes.T, np.isfinite(sizes.T))
    return is_zero & is_clear & (is_zero.sum(axis=0) >= _FEWEST_ZEROS)


def _correlation(own: Floats, others: Floats) -> float:
    """That of a coil's readings with the sum of the others', at the stations that have them all."""
    total = others.sum(axis=1)
    both = np.isfinite(own + total)
    if both.sum() < _FEWEST_READINGS or not (np.ptp(own[both]) and np.ptp(total[both])):
        return 0.0
    return float(np.corrcoef(own[both], total[both])[0, 1])
