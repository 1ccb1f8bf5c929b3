"""FDEM coils whose readings are of no use: stuck at one value, of the wrong sign, or in another unit."""

import numpy as np

from geoinv.arrays import Floats

# These limits are our own choices.
_FEWEST_READINGS = 8
_STUCK = 0.9  # the share of a coil's readings that are one and the same number
_VARIES = 0.005  # the scatter of the other coils' readings, over their size; less may be lost in the last digit
_OPPOSED = -0.5  # the correlation with the other coils
_OUT_OF_SCALE = 5  # times the largest other coil's readings; no layering makes coils of one frequency differ so


def faults(readings: Floats, frequency: Floats) -> dict[int, str]:
    """Return the words for what is wrong with each broken coil, by its index. `readings` are (station, coil)."""
    usable = np.flatnonzero(np.isfinite(readings).sum(axis=0) >= _FEWEST_READINGS)
    if usable.size < 2:
        return {}
    medians = np.nanmedian(readings[:, usable], axis=0)
    spreads = np.nanmedian(np.abs(readings[:, usable] - medians), axis=0)
    found = {}
    for place, coil in enumerate(usable.tolist()):
        own, is_other = readings[:, coil], usable != coil
        is_stuck = np.sum(own == medians[place]) >= _STUCK * np.isfinite(own).sum()
        of_same_frequency = is_other & (frequency[usable] == frequency[coil])
        if is_stuck and np.median(spreads[is_other]) > _VARIES * np.median(np.abs(medians[is_other])):
            found[coil] = f"is stuck at {medians[place]:g} mS/m"
        elif (
            medians[place] < 0 < medians[is_other].min() and _correlation(own, readings[:, usable[is_other]]) < _OPPOSED
        ):
            found[coil] = "has the wrong sign"
        elif (
            of_same_frequency.sum() > 1
            and abs(medians[place]) > _OUT_OF_SCALE * np.abs(medians[of_same_frequency]).max()
        ):
            found[coil] = "reads many times more than the others"
    return found


def _correlation(own: Floats, others: Floats) -> float:
    """That of a coil's readings with the sum of the others', at the stations that have them all."""
    total = others.sum(axis=1)
    both = np.isfinite(own + total)
    if both.sum() < _FEWEST_READINGS or not (np.ptp(own[both]) and np.ptp(total[both])):
        return 0.0
    return float(np.corrcoef(own[both], total[both])[0, 1])
