"""The least-squares fit of a few prisms and a polynomial trend to gravity data.

Nothing here has a unit. Lengths are over the survey's length, and gravity is over the range of the data.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy  # which loads scipy.optimize on first use
from scipy.linalg import orth
from scipy.spatial import KDTree

from geoinv.arrays import Floats, Integers
from geoinv.physics.gravity.prism_source import PrismSource
from geoinv.physics.gravity.regional import REGIONAL_TERMS, trend

# Stations are averaged in squares no wider than this share of their distance from the nearest source. That changes
# the field of a point mass by 2 % of its peak at most, and leaves a few hundred data however large the survey is.
_SQUARE_OVER_DISTANCE = 0.3
_LEAST_SCATTER = 1e-3  # of the data's range; no prism is trusted to match a real body more closely
_STRETCH = np.array([1e-3, np.sqrt(3) * 1e-3])  # along x and y; any small and unrelated pair serves
_MOST_CORRELATION = 0.9  # this keeps the number of independent data above one in twenty
_COST_TOLERANCE = 0.5  # a step that lowers chi-squared by less moves no parameter by as much as its error
_MOST_EVALUATIONS = 25  # this bounds the time on geology that no prism fits


@dataclass(frozen=True, eq=False)
class Readings:
    """Gravity at (n, 3) `stations`, with `weights` that are one over the relative errors. In a section, y is fixed."""

    stations: Floats
    gravity: Floats
    weights: Floats
    is_section: bool
    effects: Floats
    """Columns that are free beside every trend, such as the levels of the survey's lines. There may be none."""

    def averaged(self, squares: Integers) -> Self:
        """Return the weighted mean position and value in each square. `squares` numbers them from 0, with no gaps."""
        precisions = self.weights**2
        totals = np.bincount(squares, precisions)
        means = [np.bincount(squares, precisions * values) / totals for values in (*self.stations.T, self.gravity)]
        effects = np.zeros((totals.size, self.effects.shape[1]))
        if effects.size:
            np.add.at(effects, squares, self.effects * (precisions / totals[squares])[:, None])
        stations = np.column_stack(means[:3])
        return replace(self, stations=stations, gravity=means[3], weights=np.sqrt(totals), effects=effects)

    def condensed(self, sources: list[PrismSource]) -> Self:
        """Return fewer readings that say as much about these sources: means over squares that grow with distance."""
        distances = np.min([np.linalg.norm(self.stations - source.centre, axis=1) for source in sources], axis=0)
        sides = 2.0 ** np.floor(np.log2(_SQUARE_OVER_DISTANCE * distances))
        return self.averaged(square_numbers(self.stations, sides))

    @cached_property
    def neighbours(self) -> Integers:
        """The index of the reading that is nearest to each, in plan."""
        # A slight stretch breaks the ties of a regular grid, which rounding error would otherwise decide.
        places = self.stations[:, :2] + _STRETCH * self.stations[:, :2] ** 2
        first, second = KDTree(places).query(places, k=2)[1].T
        return np.where(first == np.arange(first.size), second, first)

    @cached_property
    def trend_bases(self) -> dict[str, Floats]:
        """For each kind of trend, such as 'plane', orthonormal columns that span its weighted terms and the effects."""
        bases: dict[str, Floats] = {}
        for regional in REGIONAL_TERMS:
            terms = np.hstack([trend(self.stations, self.stations, regional, self.is_section), self.effects])
            bases[regional] = orth(terms * self.weights[:, None]) if terms.size else terms
        return bases


def square_numbers(stations: Floats, sides: Floats | float) -> Integers:
    """Number the occupied squares of a grid from 0, and return each station's. The sides are powers of two."""
    centres = (np.floor(stations[:, :2].T / sides) + 0.5) * sides
    return np.unique(centres[0] + 1j * centres[1], return_inverse=True)[1]


def without(basis: Floats, values: Floats) -> Floats:
    """Return what is left of a vector, or of each column, once the orthonormal `basis` has explained all it can."""
    return values - basis @ (basis.T @ values)


@dataclass(frozen=True, eq=False)
class SourceFit:
    """Prisms and the kind of trend beside them. The trend's coefficients are projected out, and so never held."""

    readings: Readings
    sources: list[PrismSource]
    regional: str

    @property
    def trend_basis(self) -> Floats:
        """Orthonormal columns that span the weighted trend."""
        return self.readings.trend_bases[self.regional]

    @cached_property
    def _linearization(self) -> tuple[Floats, Floats]:
        readings = self.readings
        no_columns = np.empty((readings.gravity.size, 0))
        pairs = [source.field_and_jacobian(readings.stations) for source in self.sources]
        fields = np.column_stack([no_columns, *(field for field, _ in pairs)])
        jacobian = np.column_stack([no_columns, *(jacobian for _, jacobian in pairs)])
        return fields * readings.weights[:, None], jacobian * readings.weights[:, None]

    @property
    def fields(self) -> Floats:
        """The weighted gravity of each source, as columns."""
        return self._linearization[0]

    @cached_property
    def jacobian(self) -> Floats:
        """The derivatives of the weighted gravity by every source's deviates, less what the trend can imitate."""
        return without(self.trend_basis, self._linearization[1])

    @cached_property
    def residuals(self) -> Floats:
        """The weighted data, less the sources' gravity and the best trend."""
        return without(self.trend_basis, self.readings.weights * self.readings.gravity - self.fields.sum(axis=1))

    @cached_property
    def scatter(self) -> float:
        """The standard deviation of a typical datum about the fit: the noise, and any geology that was left out."""
        n_parameters = self.trend_basis.shape[1] + self.jacobian.shape[1]
        variance = self.residuals @ self.residuals / max(self.residuals.size - n_parameters, 1)
        return max(float(np.sqrt(variance)), _LEAST_SCATTER)

    @cached_property
    def correlation(self) -> float:
        """The correlation between neighbouring residuals, beyond what chance gives. It is the share that is geology."""
        count = self.residuals.size
        measured = self.residuals @ self.residuals[self.readings.neighbours] / (count * self.scatter**2)
        by_chance = 2 * np.sqrt(2 / count)  # two standard deviations, since most pairs count twice
        return float(np.clip((measured - by_chance) / max(1 - by_chance, 0.5), 0, _MOST_CORRELATION))

    @property
    def geology_variance(self) -> float:
        """The variance of the unweighted residuals that neighbours share."""
        return float(self.correlation * self.scatter**2 / np.mean(self.readings.weights**2))

    @property
    def effective_scatter(self) -> float:
        """The scatter of independent errors that would do as much harm as these, by the rule for an AR(1) series."""
        return float(self.scatter * np.sqrt((1 + self.correlation) / (1 - self.correlation)))

    @property
    def deviates(self) -> Floats:
        """The parameters of all the sources in turn, in standard deviations from the prior's mean."""
        return np.concatenate([source.deviates for source in self.sources])

    def cost(self, scatter: float) -> float:
        """Return chi-squared for data of this standard deviation, with the prior's share."""
        return float(self.residuals @ self.residuals / scatter**2 + self.deviates @ self.deviates)

    def optimized(self, scatter: float) -> "SourceFit":
        """Return the fit of least `cost` near this one, by the Levenberg-Marquardt method."""
        identity = np.eye(self.deviates.size)
        # MINPACK asks for the misfits and their Jacobian in separate calls, so each trial is kept.
        tried: dict[bytes, SourceFit] = {self.deviates.tobytes(): self}

        def fit_at(deviates: Floats) -> SourceFit:
            if deviates.tobytes() not in tried:
                shares = deviates.reshape(len(self.sources), -1)
                sources = [source.with_deviates(share) for source, share in zip(self.sources, shares, strict=True)]
                tried[deviates.tobytes()] = replace(self, sources=sources)
            return tried[deviates.tobytes()]

        best, *_ = scipy.optimize.leastsq(
            lambda deviates: np.append(-fit_at(deviates).residuals / scatter, deviates),
            self.deviates,
            Dfun=lambda deviates: np.vstack([fit_at(deviates).jacobian / scatter, identity]),
            ftol=_COST_TOLERANCE / max(self.cost(scatter), 1),  # it is relative
            maxfev=_MOST_EVALUATIONS,
            diag=np.ones(len(identity)),  # the deviates need no scaling
            factor=1.0,  # the first step is about one standard deviation of the prior
            full_output=True,  # without which reaching `maxfev` draws a warning
        )
        return fit_at(best)

    def unexplained(self, columns: Floats, scatter: float) -> Floats:
        """Return the part of each weighted field that neither the trend nor a change of the sources can imitate.

        The sources may change only as far as their prior allows, so rows for the prior follow those for the data.
        """
        n_parameters = self.jacobian.shape[1]
        columns = np.vstack([without(self.trend_basis, columns), np.zeros((n_parameters, columns.shape[1]))])
        system = np.vstack([self.jacobian, scatter * np.eye(n_parameters)])
        return columns - system @ np.linalg.solve(system.T @ system, system.T @ columns)
