"""The errors that the stations of a gravity survey share, and what is said of them.

    line_levels      A tare or a bad tie to the base adds one level to a whole line, or to a day's readings.
    elevation_trend  A missing or wrong reduction leaves gravity proportional to the stations' heights.

A dense hill gives a trend with elevation too. So that is never removed unless it is named, but draws a warning.
"""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from geoinv.arrays import Floats, Mask
from geoinv.data.survey import Survey
from geoinv.messages import rounded, warn
from geoinv.physics import findings
from geoinv.physics.findings import Remark
from geoinv.physics.gravity.reduction import CRUST, FREE_AIR_GRADIENT, ROCK_DENSITIES, SLAB_GRADIENT
from geoinv.physics.gravity.stations import Measured
from geoinv.physics.plan import variable
from geoinv.solvers import robust
from geoinv.solvers.screening.candidates import Candidates, Effect, Findings, Levels, Term
from geoinv.solvers.solution import Solution

# These are our own choices.
_NEIGHBOURS = 6
_MOST_SAMPLED = 2000  # stations, for the quick test
_WORTH_MEASURING = 0.3  # the correlation of gravity with height, overall or among neighbours
# A trend draws a warning if it is this many standard deviations from zero, is at least that of a density which is
# wrong by so many kg/m3, and makes up this share of the data's variation.
_SIGNIFICANT = 5.0
_LEAST_DENSITY_ERROR = 150.0
_LEAST_SHARE = 0.15
_MOST_FLOPS = 1e9  # of one projection onto the effects, of which a search for bodies takes dozens


class Screen:
    """Offers the effects of a survey's measured stations, and accounts for what is found.

    `wanted` is the setting `effects`. The problem may have `n_further` data after the stations, such as known depths,
    which have no effects and are never left out.
    """

    def __init__(self, survey: Survey, stations: Measured, wanted: str, n_further: int = 0) -> None:
        self._survey = survey
        self._stations = stations
        self._wanted = wanted
        self._n_further = n_further
        self._heights = stations.positions[:, 2] - stations.positions[:, 2].mean()

    @cached_property
    def candidates(self) -> Candidates:
        """The stations are always screened for blunders, and for a trend with elevation."""
        trend = self._elevation_trend()
        effects, are_imposed = findings.offered(
            self._wanted, {"line_levels": self._line_levels(), "elevation_trend": trend}, "a gravity survey"
        )
        if isinstance(trend, Term) and not any(effect is trend for effect in effects):
            effects += (trend,)
        n_stations = self._heights.size
        places = self._stations.positions[:, :2]
        far_away = places.max(axis=0) + np.ptp(places, axis=0).max()
        return Candidates(
            places=np.vstack([places, np.tile(far_away, (self._n_further, 1))]),
            effects=effects,
            are_imposed=are_imposed,
            trusted=np.arange(n_stations + self._n_further) >= n_stations,
        )

    @cached_property
    def _labels(self) -> tuple[np.ndarray, str] | None:
        """The line or day of each station, or both where both are named; and which of those it is."""
        among = self._stations.among
        named = {noun: self._survey[noun].values[among].astype(str) for noun in ("line", "day") if noun in self._survey}
        if len(named) == 2:
            both = np.char.add(np.char.add(named["line"], " on day "), named["day"])
            is_split = np.unique(both).size > np.unique(named["line"]).size
            named = {"section of line": both} | named if is_split else named
        usable = [noun for noun, labels in named.items() if isinstance(findings.levels("", labels, noun), Levels)]
        noun = next(iter(usable or named), None)
        return None if noun is None else (named[noun], noun)

    def _line_levels(self) -> Effect | str:
        if self._labels is None:
            return "unless the file names each station's line or day"
        levels = findings.levels("line_levels", *self._labels)
        if isinstance(levels, str):
            return levels
        return Levels(levels.name, np.append(levels.groups, np.full(self._n_further, -1)), may_be_geology=True)

    def _elevation_trend(self) -> Effect | str:
        is_named = "elevation_trend" in findings.names_in(self._wanted)
        if not np.ptp(self._heights):
            return "to stations at one height"
        if not (is_named or self._follows_heights()):
            return "to these data"
        return Term("elevation_trend", np.append(self._heights, np.zeros(self._n_further)), not is_named)

    def _follows_heights(self) -> bool:
        """Say whether a trend is worth measuring, by the ranks of the values, and of their excess over neighbours."""
        places = self._stations.positions[:, :2]
        values = np.column_stack([self._stations.gravity, self._heights])
        some = np.arange(len(places))[:: 1 + len(places) // _MOST_SAMPLED]
        _, nearest = KDTree(places).query(places[some], k=_NEIGHBOURS + 1)
        above_neighbours = values[some] - values[nearest[:, 1:]].mean(axis=1)
        pairs = [pair for pair in (values[some], above_neighbours) if np.ptp(pair, axis=0).all()]
        return any(abs(robust.rank_correlation(*pair.T)) > _WORTH_MEASURING for pair in pairs)

    def sound_data(self, solution: Solution) -> tuple[Mask, Floats]:
        """Return the stations that are no blunders, and their gravity without the effects. Any trend stays in it."""
        n_stations = self._heights.size
        is_sound = ~solution.outliers[:n_stations]
        errors = findings.total_errors(solution.findings, n_stations + self._n_further)[:n_stations]
        return is_sound, (self._stations.gravity - errors)[is_sound]

    def columns(self, solution: Solution) -> Floats:
        """Return the columns of the effects that were solved for, at the stations; none if they are too many to fit."""
        found = solution.findings.errors if solution.findings else {}
        chosen = [each for each in self.candidates.effects if each.name in found and isinstance(each, Term | Levels)]
        n_stations = self._heights.size
        if n_stations * sum(effect.n_sizes for effect in chosen) ** 2 > _MOST_FLOPS:
            chosen = []
        return np.hstack([np.empty((n_stations, 0)), *(effect.columns()[:n_stations] for effect in chosen)])

    def account(self, solution: Solution) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
        """Warn of what screening found, and return the variables and the attributes that record it."""
        found = solution.findings
        if found is None:
            return {}, {}
        n_stations = self._heights.size
        sizes = {}
        remarks = []
        if "line_levels" in found.errors:
            sizes["line_levels"], remark = self._of_levels(found.errors["line_levels"][:n_stations])
            remarks.append(remark)
        remarks += self._of_smooth_levels(found)
        if "elevation_trend" in found.errors:
            rate = sizes["elevation_trend"] = found.terms["elevation_trend"].size
            remarks.append(Remark("Effect", f"a trend of {rounded(rate, 2)} mGal for each metre of height was removed"))
        elif "elevation_trend" in found.terms:
            self._warn_of_trend(found)
        remarks += findings.name_outliers(solution, self._survey.station_names[self._stations.among], "station")

        variables = {}
        for name, errors in found.errors.items():
            everywhere = np.zeros(self._stations.among.size)
            everywhere[self._stations.among] = errors[:n_stations]
            meaning = f"what the effect {name} adds, as part of the predicted gravity"
            variables[name.removesuffix("s")] = variable("station", everywhere, "mGal", meaning)
        attrs: dict[str, Any] = findings.attributes(sizes, remarks)
        if "elevation_trend" in found.terms:
            attrs["elevation_rate"] = found.terms["elevation_trend"].size
        return variables, attrs

    def _of_levels(self, errors: Floats) -> tuple[float, Remark]:
        assert self._labels is not None
        labels, noun = self._labels
        rms, station = findings.spread(errors, np.unique(labels, return_inverse=True)[1])
        unit, size = self._survey.file_unit
        plural = "lines, or parts of lines measured on one day," if noun == "section of line" else f"{noun}s"
        sentence = (
            f"a level for each of {np.unique(labels).size:,} {plural} was removed: {rounded(rms / size, 2)} {unit} "
            f"RMS, and the largest {rounded(errors[station] / size, 2)} {unit}, "
            f"for {noun.split()[-1]} {labels[station] or '(blank)'}. "
            "A shallow body that runs along one would look the same"
        )
        return rms, Remark("Effect", sentence)

    def _of_smooth_levels(self, found: Findings) -> list[Remark]:
        """Say so if levels would fit the data, but vary from line to line as smoothly as geology does."""
        if not found.smooth_levels or self._labels is None:
            return []
        unit, size = self._survey.file_unit
        noun = self._labels[1].split()[-1]
        levels = f"levels of {rounded(found.smooth_levels['line_levels'] / size, 2)} {unit} RMS"
        if "line_levels" in found.errors:
            warn(
                f"The levels that were removed change smoothly from {noun} to {noun}, so they may be a shallow body or "
                f"a contact that runs along the {noun}s. If it could be, compare the model with that of --effects none."
            )
            return []
        sentence = (
            f"an anomaly runs along the {noun}s, and was kept as geology. It could also be {levels}, as from drift, "
            "which --effects line_levels would remove"
        )
        return [Remark("Undecided", sentence)]

    def _warn_of_trend(self, found: Findings) -> None:
        rate, std, is_evident = found.terms["elevation_trend"]
        is_sure = is_evident and abs(rate) > max(_SIGNIFICANT * std, SLAB_GRADIENT * _LEAST_DENSITY_ERROR)
        gravity = self._stations.gravity[~found.blunders[: self._heights.size]]
        if is_sure and abs(rate) * self._heights.std() > _LEAST_SHARE * gravity.std():
            warn(
                f"The data follow elevation, at {rounded(rate, 2)} mGal/m, so the model may show the hills as bodies. "
                f"{_cause(rate)} --effects elevation_trend removes the trend as it stands."
            )


def _cause(rate: float) -> str:
    """Name the reduction whose lack leaves this `rate` of gravity with height, in mGal/m."""
    lightest, densest = ROCK_DENSITIES
    as_slab = rate / SLAB_GRADIENT
    as_unreduced = (rate + FREE_AIR_GRADIENT) / SLAB_GRADIENT
    if lightest < as_slab < densest:
        return (
            f"That is the pull of rock of {rounded(as_slab, 2)} kg/m3, so the Bouguer reduction is missing, as in a "
            "free-air anomaly: import with --reduction bouguer."
        )
    if lightest < as_unreduced < densest:
        return (
            "That is how a meter's readings fall with height, so the free-air and the Bouguer reductions are both "
            f"missing, for rock of about {rounded(as_unreduced, 2)} kg/m3: import with --reduction bouguer."
        )
    if -densest < as_slab < -lightest:
        return "That is the pull of the rock itself with the wrong sign, as if the Bouguer slab were taken off twice."
    if -densest < as_unreduced <= lightest:
        return f"The free-air reduction is missing, which adds {FREE_AIR_GRADIENT} mGal/m."
    if abs(as_slab) <= lightest:
        return (
            f"Either the Bouguer density is about {rounded(abs(as_slab), 2)} kg/m3 too {'low' if rate > 0 else 'high'} "
            f"(the usual one is {CRUST:g}), or the terrain correction is missing, or the hills are of other rock."
        )
    return "No one reduction explains that: check the signs of the reductions, and the units of gravity and height."
