"""The static shift of each MT station: given, found from its neighbours, assumed from its split, or left in doubt."""

from functools import cached_property

import numpy as np

from geoinv.arrays import Complexes, Floats, Mask
from geoinv.data import impedance
from geoinv.data.survey import Survey
from geoinv.messages import counted, hold_warnings, listed, rounded, warn
from geoinv.physics.findings import Remark
from geoinv.physics.mt import curve_pairs, modes, neighbours
from geoinv.physics.mt.electric_lines import Lines
from geoinv.physics.mt.neighbours import Comparison
from geoinv.physics.soundings import name_stations
from geoinv.solvers.robust import row_medians

# Splits are ratios of apparent resistivity. Beside a conducting sphere the electric field is at most 3 times the
# regional one, but on it the field may be as weak as you like. So a split over 3^2 has mostly pulled one curve down.
_MOSTLY_DOWNWARD = 9.0
# These two are our own choices. A split of 2 leaves the mean of the curves 40 % from either.
_SERIOUS_SPLIT = 2.0
_NOTABLE_SPLIT = 1.3
_FEWEST_TO_VOTE = 3  # stations; of two that differ, either may be the shifted one
_ADVICE = "If the shifts are known, as from TEM, give --static-shifts."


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

    `given` are the known shifts in ln|Z|, and NaN for the others. `effects` is 'none' to remove no others, 'auto' to
    remove those that are sure, or 'static_shifts' to remove all that are found. Only a mode that `mixes_lines` can be
    raised to the stronger line.
    """

    def __init__(
        self, survey: Survey, z: Complexes, lines: Lines, given: Floats, *, effects: str, mixes_lines: bool
    ) -> None:
        self._survey = survey
        self._lines = lines
        self._mixes_lines = mixes_lines
        self._removes = effects != "none"
        self._is_given = np.isfinite(given)
        ratios = (lines.stronger / np.abs(z)) ** 2
        self._under_stronger = np.nan_to_num(row_medians(ratios, np.isfinite(ratios)), nan=1.0)
        """The stronger line's apparent resistivity over that of the curve."""
        self._is_raised = (lines.split > _MOSTLY_DOWNWARD) & ~self._is_given & self._removes & mixes_lines
        assumed = np.where(self._is_raised, -_in_log_impedance(self._under_stronger), np.nan_to_num(given))

        self._found = self._from_neighbours(z * np.exp(-assumed)[:, None], is_imposed=effects == "static_shifts")
        self.log_shifts: Floats = assumed + self._found.shifts if self._removes else assumed
        """What each station's shift adds to its ln|Z|."""

    def _from_neighbours(self, z: Complexes, is_imposed: bool) -> Comparison:
        points = _positions(self._survey)
        if points is None:
            nothing = np.zeros(len(z))
            return Comparison(nothing, nothing > 0, np.arange(len(z)), self._is_given, nothing, nothing)
        # If either line may be the true one, their mean is shifted by half of the split.
        leeway = _in_log_impedance(self._unexplained_split) / 2
        pairs, is_featureless = curve_pairs.compared(z, self._survey.values_of("frequency"), points)
        return neighbours.compare(pairs, is_featureless, leeway, self._is_given, is_imposed)

    @cached_property
    def _unexplained_split(self) -> Floats:
        return np.where(self._is_given, 1, np.nan_to_num(self._lines.split, nan=1.0))

    @cached_property
    def _is_settled(self) -> Mask:
        """Whether a station's level is known, or has been brought to that of its neighbours.

        Shifts that were taken to cancel cannot do so if the group is split one way. Splits add as vectors at twice
        their azimuth, since a line and its reverse are the same.
        """
        found = self._found
        vectors = np.log(self._unexplained_split) * np.exp(2j * np.nan_to_num(self._lines.azimuth))
        sums = np.bincount(found.groups, vectors.real) + 1j * np.bincount(found.groups, vectors.imag)
        is_split_one_way = (np.abs(sums) / np.bincount(found.groups))[found.groups] > np.log(_SERIOUS_SPLIT)
        is_compared = found.is_anchored | ((found.level_doubts > 0) & ~is_split_one_way)
        return self._is_given | (is_compared & (self._removes | (found.shifts == 0)))

    @property
    def factors(self) -> Floats:
        """The factor by which each station's apparent resistivity is shifted."""
        return np.exp(2 * self.log_shifts)

    @property
    def size(self) -> dict[str, float]:
        """The RMS, in ln|Z|, of the shifts that were solved for, under the name of the effect; or nothing."""
        solved = self.log_shifts[(self.log_shifts != 0) & ~self._is_given]
        return {"static_shifts": float(np.sqrt(np.mean(solved**2)))} if solved.size else {}

    @cached_property
    def is_in_doubt(self) -> Mask:
        """The stations whose curve is seriously split, twisted or shifted, and has not been put right."""
        is_left = (self._found.shifts != 0) & (not self._removes)
        return (((self._lines.split > _SERIOUS_SPLIT) | self._is_twisted) & ~self._is_settled) | is_left

    @property
    def _is_twisted(self) -> Mask:
        """Where the electric field is turned, the off-diagonal elements lie under even the weaker line."""
        return self._under_stronger / self._lines.split > np.sqrt(_SERIOUS_SPLIT)

    def report(self) -> list[Remark]:
        """Warn of the stations whose level is in doubt, and remark on the others that are shifted."""
        self._warn_of_neighbours()
        self._warn_of_lines()
        remarks = []
        if self._is_given.any():
            sentence = f"the given static shifts of {counted(int(self._is_given.sum()), 'station')} were removed"
            remarks.append(Remark("Effect", sentence))
        if (solved := (self.log_shifts != 0) & self._is_settled & ~self._is_given).any():
            sentence = "static shifts were found from the neighbours and removed, as factors on resistivity"
            remarks.append(Remark("Effect", f"{sentence}, at {self._named(solved, self.factors)}"))
        if (slight := (self._lines.split > _NOTABLE_SPLIT) & ~self._is_settled & ~self.is_in_doubt).any():
            sentence = f"a slight static shift, as {self._splits(slight)}. {self._how_far_off(slight)}"
            remarks.append(Remark("Undecided", sentence))
        if self._found.steps_left.any():
            stations = name_stations(self._survey, self._found.steps_left > 0)
            factor = rounded(np.exp(2 * self._found.steps_left.max()), 2)
            sentence = f"neighbouring curves of one shape differ in level by up to a factor of {factor} at {stations}"
            remarks.append(Remark("Undecided", f"{sentence}. That was kept as geology, but could be static shift"))
        return remarks

    def _warn_of_neighbours(self) -> None:
        """Warn of what the neighbours alone suggest, since the ground itself could be the cause."""
        found = self._found
        factors = np.exp(2 * found.shifts)
        if not self._removes:
            if found.shifts.any():
                stations = self._named(found.shifts != 0, factors)
                warn(f"Static shift, which was not removed: the curve stands apart from its neighbours' at {stations}.")
            return
        if found.level_doubts.any():
            factor = np.exp(2 * 1.96 * found.level_doubts.max())  # 95 % of a Gaussian is within 1.96 deviations
            stations = name_stations(self._survey, found.level_doubts > 0)
            warn(
                f"Among {stations} too few are free of static shift, so the shifts were taken to cancel on average. "
                f"{_may_be_off(factor)} at all of them. {_ADVICE}"
            )
        is_bare = (np.abs(np.log(factors)) > np.log(_NOTABLE_SPLIT)) & ~found.is_split & found.is_anchored
        if is_bare.any():
            warn(
                f"A static shift of both modes was removed at {self._named(is_bare, factors)}, whose curve has the "
                "shape of its neighbours' but not their level. If the ground there really differs, give --effects none."
            )

    def _warn_of_lines(self) -> None:
        unsettled = ~self._is_settled
        if (raised := self._is_raised & unsettled).any():
            warn(
                f"Static shift: {self._splits(raised)}. So large a split has mostly pulled one curve down, so the "
                "upper one was taken to be right. If it is not, the model is off by up to that factor in resistivity, "
                f"and by its square root in depth. {_ADVICE}"
            )
        is_serious = self._lines.split > _SERIOUS_SPLIT
        if (left := is_serious & unsettled & ~raised).any():
            warn(f"Static shift, which was not removed: {self._splits(left)}. {self._how_far_off(left)}. {_ADVICE}")
        if (twisted := self._is_twisted & unsettled & ~is_serious).any():
            warn(
                f"{name_stations(self._survey, twisted)}: the electric field is turned, which shifts this mode down. "
                f"{self._how_far_off(twisted)}. The mode det is not affected."
            )
        if self._lines.is_dead.any():
            outcome = "It was left out, and the model is that of the other line alone."
            if not self._mixes_lines:
                outcome = "It may have ruined this mode. The mode det leaves it out."
            warn(f"{name_stations(self._survey, self._lines.is_dead)}: one electric line looks dead. {outcome}")

    def _splits(self, chosen: Mask) -> str:
        stations = self._named(chosen, self._lines.split)
        return f"the two curves are split in apparent resistivity, with equal phases, at {stations}"

    def _how_far_off(self, chosen: Mask) -> str:
        """The truth may be either line's curve."""
        under_stronger = self._under_stronger[chosen]
        return _may_be_off(np.maximum(under_stronger, self._lines.split[chosen] / under_stronger).max())

    def _named(self, chosen: Mask, factors: Floats) -> str:
        """Count the chosen stations, and list them with their factors, the farthest from 1 first."""
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(-np.abs(np.log(factors[rows])), kind="stable")]
        names = self._survey.station_names
        return (
            f"{counted(rows.size, 'station')} ({listed(f'{names[row]} by {rounded(factors[row], 2)}' for row in rows)})"
        )


def _may_be_off(factor: float) -> str:
    """Resistivities scale with a shift, and depths with its square root."""
    in_resistivity, in_depth = rounded(factor, 2), rounded(np.sqrt(factor), 2)
    return f"The model may be off by a factor of {in_resistivity} in resistivity, and {in_depth} in depth"


def _in_log_impedance(factors: Floats) -> Floats:
    """Factors on the apparent resistivity, which goes as the square of |Z|."""
    return np.log(factors) / 2


def _positions(survey: Survey) -> Floats | None:
    """The stations' places, if there are several. Files that state none often put them all at one place."""
    if "easting" not in survey or "northing" not in survey or survey.n_stations < 2:
        return None
    points = np.column_stack([survey.values_of("easting"), survey.values_of("northing")])
    located = points[np.isfinite(points).all(axis=1)]
    return points if located.size and np.ptp(located, axis=0).any() else None


def why_not(survey: Survey) -> str | None:
    """The words that follow "does not apply", if the stations have no neighbours to find their shifts from."""
    points = _positions(survey)
    has_enough = points is not None and np.isfinite(points).all(axis=1).sum() >= _FEWEST_TO_VOTE
    return None if has_enough else f"without {_FEWEST_TO_VOTE} stations whose places are known"
