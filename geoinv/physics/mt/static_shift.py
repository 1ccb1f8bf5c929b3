"""The static shift of each MT station: given, found from its neighbours, assumed from its split, or left in doubt."""

from functools import cached_property

import numpy as np

from geoinv.arrays import Complexes, Floats, Mask
from geoinv.data import impedance
from geoinv.data.survey import Survey
from geoinv.messages import counted, hold_warnings, listed, rounded, warn
from geoinv.physics.findings import Remark
from geoinv.physics.mt import modes, neighbours
from geoinv.physics.mt.electric_lines import Lines
from geoinv.physics.soundings import name_stations
from geoinv.solvers.robust import row_medians

# Splits are ratios of apparent resistivity. Beside a conducting sphere the electric field is at most 3 times the
# regional one, but on it the field may be as weak as you like. So a split over 3^2 has mostly pulled one curve down.
_MOSTLY_DOWNWARD = 9.0
# These two are our own choices. A split of 2 leaves the mean of the curves 40 % from either.
_SERIOUS_SPLIT = 2.0
_NOTABLE_SPLIT = 1.3
_FEWEST_TO_VOTE = 3  # stations; of two that differ, either may be the shifted one


def known_shifts(survey: Survey, factors: Floats, mode: str, azimuth: float | None) -> Floats:
    """Return the shift of the mode in ln|Z|, given the (station, 2) factors on the stored xy and yx resistivities."""
    gains = np.sqrt(np.repeat(np.nan_to_num(factors, nan=1.0), 2, axis=1))[:, None, :]
    tensors = impedance.impedance(survey) / gains
    corrected = survey.with_data(impedance_real=tensors.real, impedance_imag=tensors.imag)
    with hold_warnings():
        ratios = np.abs(modes.select(survey, mode, azimuth).z) / np.abs(modes.select(corrected, mode, azimuth).z)
    shifts = row_medians(np.log(ratios), np.isfinite(ratios))
    return np.where(np.isfinite(factors).any(axis=1), shifts, np.nan)


class StaticShifts:
    """The shifts of the curves `z` that are inverted, which are NaN where they are not used.

    `given` are the known shifts in ln|Z|, and NaN for the others. Those are solved for if `solves`, and more readily
    if that `is_imposed`. Only a mode that `mixes_lines` is raised to the stronger line.
    """

    def __init__(
        self,
        survey: Survey,
        z: Complexes,
        lines: Lines,
        given: Floats,
        solves: bool,
        is_imposed: bool,
        mixes_lines: bool,
    ) -> None:
        self._survey = survey
        self._lines = lines
        self._is_given = np.isfinite(given)
        # How far the curve lies under that of the stronger line, in ln|Z|.
        ratios = lines.stronger / np.abs(z)
        self._below = np.nan_to_num(row_medians(np.log(ratios), np.isfinite(ratios)))
        is_raised = (lines.split > _MOSTLY_DOWNWARD) & ~self._is_given & solves & mixes_lines
        self.log_shifts: Floats = np.where(is_raised, -self._below, np.nan_to_num(given))
        """What each station's shift adds to its ln|Z|."""

        self._is_checked = self._is_given.copy()
        self._is_found = np.zeros_like(is_raised)
        self._level_doubt = 0.0
        points = _positions(survey)
        if solves and points is not None:
            leeway = np.where(self._is_given, 0, np.log(np.nan_to_num(lines.split, nan=1.0)) / 4)
            so_far = z * np.exp(-self.log_shifts)[:, None]
            found = neighbours.compare(so_far, survey["frequency"].values, points, leeway, self._is_given, is_imposed)
            self.log_shifts = self.log_shifts + found.shifts
            self._level_doubt = found.level_doubt
            self._is_checked |= found.is_checked & ~self._shares_split(found.alike)
            self._is_found = (self.log_shifts != 0) & ~self._is_given
        self._is_assumed = is_raised & ~self._is_checked
        self._is_found &= ~self._is_assumed

    def _shares_split(self, alike: list[np.ndarray]) -> Mask:
        """Neighbours cannot vouch for a level if most of them are split in the same way, and none is known."""
        lean = np.where(self._is_given, 0, np.nan_to_num(self._lines.lean))
        is_split = np.abs(lean) > np.log(_SERIOUS_SPLIT)
        shares = np.zeros_like(is_split)
        for station in np.flatnonzero(is_split):
            others = alike[station]
            agreeing = is_split[others] & (lean[others] * lean[station] > 0)
            shares[station] = 2 * agreeing.sum() > others.size and not self._is_given[others].any()
        return shares

    @property
    def factors(self) -> Floats:
        """The factor by which each station's apparent resistivity is shifted."""
        return np.exp(2 * self.log_shifts)

    @property
    def size(self) -> dict[str, float]:
        """The RMS, in ln|Z|, of the shifts that were solved for, under the name of the effect; or nothing."""
        solved = self.log_shifts[self._is_found | self._is_assumed]
        return {"static_shifts": float(np.sqrt(np.mean(solved**2)))} if solved.size else {}

    @cached_property
    def is_in_doubt(self) -> Mask:
        """The stations that have a serious split, and nothing to check their level by."""
        return (self._lines.split > _SERIOUS_SPLIT) & ~self._is_checked

    def report(self) -> list[Remark]:
        """Warn of the stations whose level is in doubt, and remark on the others that are shifted."""
        remarks = []
        if self._is_given.any():
            sentence = f"the given static shifts of {counted(int(self._is_given.sum()), 'station')} were removed"
            remarks.append(Remark("Effect", sentence))
        if self._is_found.any():
            shifted = self._named(self._is_found, self.factors)
            sentence = (
                f"static shifts were found from the neighbours and removed, as factors on resistivity, at {shifted}"
            )
            remarks.append(Remark("Effect", sentence))

        advice = "If the shifts are known, as from TEM, give --static-shifts."
        if self._level_doubt:
            factor = np.exp(2 * 1.96 * self._level_doubt)  # 95 % of a Gaussian lies within 1.96 standard deviations
            warn(
                "Most stations have a static shift, so the shifts were taken to cancel on average. The whole model may "
                f"still be off by a factor of {rounded(factor, 2)} in resistivity, and {rounded(np.sqrt(factor), 2)} "
                f"in depth. {advice}"
            )
        if self._is_assumed.any():
            warn(
                f"Static shift: {self._splits(self._is_assumed)}. So large a split has mostly pulled one curve down, "
                f"so the upper one was taken to be right. If it is not, the model is off by up to that factor in "
                f"resistivity, and by its square root in depth. {advice}"
            )
        if (left := self.is_in_doubt & ~self._is_assumed).any():
            warn(f"Static shift, which was not removed: {self._splits(left)}. {self._how_far_off(left)}. {advice}")
        if (slight := (self._lines.split > _NOTABLE_SPLIT) & ~self._is_checked & ~self.is_in_doubt).any():
            sentence = f"a slight static shift, as {self._splits(slight)}. {self._how_far_off(slight)}"
            remarks.append(Remark("Undecided", sentence))
        if self._lines.is_dead.any():
            warn(
                f"{name_stations(self._survey, self._lines.is_dead)}: one electric line looks dead, and was left out. "
                "The model is that of the other line alone."
            )
        return remarks

    def _splits(self, chosen: Mask) -> str:
        stations = self._named(chosen, self._lines.split)
        return f"the two curves are split in apparent resistivity, with equal phases, at {stations}"

    def _how_far_off(self, chosen: Mask) -> str:
        """The truth may be either line's curve, and resistivities scale with the shift, and depths with its root."""
        under_stronger = 2 * self._below[chosen]
        factor = np.exp(np.maximum(under_stronger, np.log(self._lines.split[chosen]) - under_stronger).max())
        in_resistivity, in_depth = rounded(factor, 2), rounded(np.sqrt(factor), 2)
        return f"The model may be off by a factor of {in_resistivity} in resistivity, and {in_depth} in depth"

    def _named(self, chosen: Mask, factors: Floats) -> str:
        """Count the chosen stations, and list them with their factors, the farthest from 1 first."""
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(-np.abs(np.log(factors[rows])), kind="stable")]
        names = self._survey.station_names
        return (
            f"{counted(rows.size, 'station')} ({listed(f'{names[row]} by {rounded(factors[row], 2)}' for row in rows)})"
        )


def _positions(survey: Survey) -> Floats | None:
    """The stations' places, if there are several. Files that state none often put them all at one place."""
    if "easting" not in survey or "northing" not in survey or survey.n_stations < 2:
        return None
    points = np.column_stack([survey["easting"].values, survey["northing"].values])
    located = points[np.isfinite(points).all(axis=1)]
    return points if located.size and np.ptp(located, axis=0).any() else None


def why_not(survey: Survey) -> str | None:
    """The words that follow "does not apply", if the stations have no neighbours to find their shifts from."""
    points = _positions(survey)
    has_enough = points is not None and np.isfinite(points).all(axis=1).sum() >= _FEWEST_TO_VOTE
    return None if has_enough else f"without {_FEWEST_TO_VOTE} stations whose places are known"
