"""What the values of a gravity table show of what its header leaves open: their unit, and the order of its columns."""

import re
from pathlib import Path

import numpy as np
import scipy  # which loads scipy.spatial on first use

from geoinv.arrays import Floats
from geoinv.messages import InputError, assume
from geoinv.readers import units
from geoinv.readers.table import Table

# In mGal. Gravity is 976,400 on the highest Andes and 983,300 at the poles; the margin is for aircraft.
_ABSOLUTE = (9.7e5, 9.9e5)
# Not Gal: a relative meter may well read 980 mGal.
_UNITS_OF_ABSOLUTE_GRAVITY = ("um/s2", "uGal", "nm/s2", "m/s2")
_NARROWEST_ANOMALY = 0.02  # mGal; absolute gravity in m/s2 varies by less over 2,000 km, and no anomaly is so flat
_UNIT_IN_A_REMARK = re.compile(
    r"(?i)(?:grav\w*|anomal\w*|bouguer|units?|values?)\b[^0-9]*?(?:\bin\s+|[:=(\[]\s*)"
    r"((?:m|u|\u00b5|\u03bc|micro-?|milli-?)gals?|g\.?u\b|gravity units|[un\u00b5\u03bc]m\s*/\s*s\^?[2²])"
)
_NOT_OF_THE_DATA = re.compile(r"(?i)error|\bstd|\bsd\b|precision|accura|uncertain|noise|drift|tide|resolution")
_FEWEST_TO_JUDGE = 12  # stations


def unstated_unit(table: Table) -> str | None:
    """Return the unit of gravity where neither the user nor the column's header gives it, if anything else does.

    That is a remark above the data, such as 'Gravity in microGal'; or values that are the earth's whole pull.
    """
    index = table.require("gravity")
    if table.stated_unit("gravity", index):
        return None
    remarks = [line for line in table.remarks if not _NOT_OF_THE_DATA.search(line)]
    named = {units.find_factor(unit, "gravity"): unit for line in remarks for unit in _UNIT_IN_A_REMARK.findall(line)}
    if len(named) == 1 and None not in named:
        (unit,) = named.values()
        assume(f"gravity is in {unit}, as a remark above the data says.", table.path)
        return unit
    values = table.numbers(index, has_dummies=True)
    found = unit_of_absolute_gravity(values[np.isfinite(values)])
    if found:
        assume(f"values near {np.nanmedian(values):,.7g} can only be absolute gravity in {found}.", table.path)
    return found


def unit_of_absolute_gravity(values: Floats) -> str | None:
    """Return the unit, other than mGal, in which these values are the whole of the earth's pull, if there is one."""
    for unit in _UNITS_OF_ABSOLUTE_GRAVITY if values.size else ():
        is_absolute = _ABSOLUTE[0] < np.median(values) * units.factor(unit, "gravity", "gravity") < _ABSOLUTE[1]
        if is_absolute and (unit != "m/s2" or np.ptp(values) < _NARROWEST_ANOMALY):
            return unit
    return None


def check_size(path: Path, gravity: Floats) -> None:
    """Refuse values, in mGal, that exceed the whole of the earth's pull."""
    typical = float(np.median(np.abs(gravity)))
    if typical > _ABSOLUTE[1]:
        raise InputError(
            f"{path}: gravity of {typical:,.0f} mGal cannot be true: the earth's whole pull is about 980,000. "
            "Check --column gravity=NAME_OR_NUMBER, and --unit gravity=UNIT, such as um/s2 or uGal."
        )


def doubt_four_columns(table: Table, places: Floats, third: Floats, fourth: Floats) -> None:
    """Warn if four columns with no header look like easting, northing, gravity and its error.

    They were read in the order of UBC-GIF, with an elevation third and gravity fourth. Gravity varies smoothly from
    one station to the next. Errors are small and positive, and are all alike, or unrelated, or a share of the data.
    """
    if len(fourth) < _FEWEST_TO_JUDGE or (fourth <= 0).any() or np.median(fourth) > np.ptp(third) / 4:
        return
    nearest = scipy.spatial.KDTree(places).query(places, k=2)[1][:, 1]
    # Neighbours differ with twice the variance if their values are unrelated.
    is_unrelated = np.mean((fourth - fourth[nearest]) ** 2) > 1.2 * np.var(fourth)
    is_a_share = np.ptp(fourth) > 0 and np.corrcoef(np.abs(third), fourth)[0, 1] > 0.999
    if is_unrelated or is_a_share or np.unique(fourth).size <= 3:
        assume(
            "with no header, column 3 was read as the elevation and column 4 as gravity, but they look like gravity "
            "and its error. If so, give --column gravity=3 --column std=4, and --height.",
            table.path,
            doubtful=True,
        )
