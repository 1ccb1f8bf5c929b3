"""The inversion of MT soundings for log resistivity in fixed layers.

The data of a station are ln|Z| at each of its frequencies, and then the phase of Z in radians. They are the real and
the imaginary part of ln Z, so they have the same noise. The impedance Z is in ohms.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from geoinv.arrays import Floats, Integers, Mask
from geoinv.data.impedance import MU0, apparent_resistivity, skin_depth
from geoinv.data.result import Products
from geoinv.data.survey import Survey
from geoinv.forms import Form
from geoinv.kernels.layered import magnetotelluric, magnetotelluric_of_free_layers
from geoinv.messages import InputError, Progress, warn
from geoinv.physics import findings, soundings
from geoinv.physics.mt import dimensionality, electric_lines, fit_quality, modes, static_shift
from geoinv.physics.mt.static_shift import StaticShifts
from geoinv.physics.plan import FEWEST_DATA, Route, variable
from geoinv.physics.soundings import spread
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.robust import median, row_medians
from geoinv.solvers.solution import SoundingSolution

# The default layers are our own choice. More of them trade time for a finer model.
_LAYERS_PER_DECADE = 10
_MOST_LAYERS = 80
_TOP_LAYERS_PER_SKIN_DEPTH = 5  # the first interface lies at the least skin depth over this
_DEEPEST_SKIN_DEPTHS = 1.5  # the last lies at this many times the greatest
_PERIOD_SLACK = 1e-6  # relative; a period that is named in --periods stays in, though 1 / frequency is rounded
_PRECISION = 1e-3  # in ln Z; curves are often written with only three or four digits
_MANY = 0.25  # a station is flagged if over this share of its data are outliers
_POOR_FIT = 0.15  # in ln|Z|: 30 % in apparent resistivity, or 9 degrees
_ADVICE = {
    "too few data": f"A sounding needs {FEWEST_DATA // 2} periods in the chosen mode and range; these were left out.",
    "not converged": "No model met the rule. With --rule discrepancy, raise --error-floor; otherwise see the data.",
    "implausible": "Where the data should see it, the model passes 0.01 or 1e6 ohm m, or goes up and down by over ten "
    "decades. Check the impedance unit, or give --error-floor.",
    "poor fit": "The data are very noisy, or no layered earth explains them. Try --periods, or another --mode.",
}


@dataclass(frozen=True)
class Options(soundings.SoundingOptions):
    """The settings of an MT inversion; see `geoinv.invert`."""

    mode: str = "det"
    periods: tuple[float, float] | None = None
    rotate: float | None = None
    mask: Mask | None = None
    static_shifts: Floats | None = None

    @property
    def mixes_lines(self) -> bool:
        """Whether the mode is made of both electric lines, and so is the same for any azimuth."""
        return self.mode not in ("xy", "yx")

    def unused(self, survey: Survey, form: Form) -> dict[str, str]:
        """Only the modes xy and yx turn with the axes."""
        unused = super().unused(survey, form)
        if self.mixes_lines:
            unused["rotate"] = f"to --mode {self.mode}, which is the same for any azimuth"
        return unused


class MTPlan(soundings.SoundingPlan):
    """The plan of an MT inversion: the data of the chosen mode, their weights, and the layers."""

    options: Options
    forms = (Form.SOUNDINGS,)
    property_name = "resistivity"
    why = "the problem is nonlinear, and GCV is stable on field soundings only once a model has settled"
    default_error_floor = 0.01  # of |Z|; few transfer functions are better, whatever they state
    seconds_each = 0.01
    noise_unit = "ln|Z|"
    station_noise_unit = "1"

    def __init__(self, survey: Survey, options: Options) -> None:
        self.survey = survey
        self.options = options
        self._all_frequencies = survey.values_of("frequency")
        wanted = np.broadcast_to(_within(self._all_frequencies, options.periods), survey.observed.shape[:2])
        if options.mask is not None:
            wanted = wanted & ~options.mask
        self._lines = electric_lines.examined(survey, wanted)
        # A user who names one mode gets it as it is, dead or not.
        self._tensors = self._lines.survey if options.mixes_lines else survey
        self._sounding = modes.select(self._tensors, options.mode, options.rotate)
        self._used = used = np.isfinite(self._sounding.z) & wanted
        self._usable = 2 * used.sum(axis=1) >= FEWEST_DATA  # each period gives two data
        if not self._usable.any():
            periods = 1 / self._all_frequencies
            raise InputError(
                f"No station has {FEWEST_DATA // 2} periods with the mode {options.mode}. The survey's periods "
                f"run from {periods.min():.3g} to {periods.max():.3g} s; check --mode, --periods and --mask."
            )

        # Each station's own frequencies are packed to the left, in falling order. The rest of its row is padding.
        order = np.argsort(np.where(used, -self._all_frequencies, 0)[self._usable], axis=1, kind="stable")
        self._rows = np.flatnonzero(self._usable)[:, None]
        self._columns = order[:, : used.sum(axis=1).max()]
        self._present = self._packed(used)
        self._frequency = self._all_frequencies[self._columns]
        self._shifts = self._find_static_shifts()
        unshifted = self._sounding.z * np.exp(-self._shifts.log_shifts)[:, None]
        self._z = np.where(self._present, self._packed(unshifted), 1)
        log_z = modes.log_impedance(self._z)
        self._data = np.hstack([log_z.real, log_z.imag])

        # The apparent resistivities, without their spikes, give the default reference and the range of the layers.
        apparent = apparent_resistivity(self._z, self._frequency).clip(*soundings.PLAUSIBLE)
        resistivities = [
            modes.running_median(curve[present]) for curve, present in zip(apparent, self._present, strict=True)
        ]
        self._log_uniform = np.array([np.log(values).mean() for values in resistivities])
        skin_depths = np.sqrt(np.concatenate(resistivities) / (np.pi * MU0 * self._frequency[self._present]))
        self._interfaces = _interfaces(skin_depths, options)

        self._lateral_constraints = self._tie_stations()
        self._weights, self._floored_noise, self._stated_noise = self._weigh()
        self.settings = vars(options) | {"layers": self._interfaces.size + 1, "depth": float(self._interfaces[-1])}
        self.settings["error_floor"] = self._error_floor

    @property
    def imposes_effects(self) -> bool:
        """Whether the user has named static shifts, and the stations have neighbours."""
        return self._offer.are_imposed

    def _find_static_shifts(self) -> StaticShifts:
        options = self.options
        effects = {"static_shifts": static_shift.why_not(self.survey) or StaticShifts}
        self._offer = findings.offered(options.effects, effects, "an MT survey")
        given = np.full(self.survey.n_stations, np.nan)
        if options.static_shifts is not None:
            given = static_shift.known_shifts(self._tensors, options.static_shifts, options.mode, options.rotate)
        curves = np.where(self._used & self._usable[:, None], self._sounding.z, np.nan)
        wanted = "static_shifts" if self._offer.are_imposed else "none" if options.effects == "none" else "auto"
        return StaticShifts(self.survey, curves, self._lines, given, effects=wanted, mixes_lines=options.mixes_lines)

    def _packed(self, values: np.ndarray) -> np.ndarray:
        """Take a (station, frequency) array to the usable stations, each with its own frequencies first."""
        return values[self._rows, self._columns]

    def _unpacked(self, values: np.ndarray, fill: Any = np.nan) -> np.ndarray:
        """Undo `_packed`, with `fill` for the data that were not used."""
        whole = np.full(self._used.shape, fill, dtype=values.dtype)
        whole[self._rows, self._columns] = np.where(self._present, values, fill)
        return whole

    def _weigh(self) -> tuple[Floats, Floats | None, Floats]:
        """Return the weights of the data, and each station's median error with and without the error floor.

        A weight is the station's median error over the datum's, and 0 for padding. A datum that states no error gets
        its station's median, or else the survey's. If none does, the two medians are None and NaN.
        """
        present = np.tile(self._present, 2)
        stated = np.hstack([self._packed(self._sounding.size_error), self._packed(self._sounding.phase_error)])
        known = present & np.isfinite(stated)
        has_errors = known.any()
        station_medians = row_medians(stated, known)
        survey_median = median(station_medians) if has_errors else 1.0
        fallback = np.where(np.isnan(station_medians), survey_median, station_medians)

        errors = np.maximum(np.where(known, stated, fallback[:, None]), self._error_floor)
        floored_medians = row_medians(errors, present)
        weights = np.where(present, floored_medians[:, None], 0) / errors
        return weights, floored_medians if has_errors else None, station_medians

    def problem(self, route: Route, progress: Progress) -> SoundingProblem:
        """Pose ln|Z| and the phase, without the static shifts, against the logarithm of each layer's resistivity."""
        thickness = np.diff(self._interfaces, prepend=0)
        log_uniform = self._log_uniform
        if self._lateral_constraints is not None:  # stations that are inverted together share one reference
            log_uniform = np.full_like(log_uniform, np.median(log_uniform))
        reference = soundings.log_reference(self.options.reference, spread(log_uniform, self._usable), self._interfaces)
        return SoundingProblem(
            evaluate=partial(_evaluate, self._frequency, thickness),
            data=self._data,
            weights=self._weights,
            penalty=soundings.penalty(thickness.size + 1),
            reference=reference[self._usable],
            stated_noise=self._floored_noise,
            lateral_constraints=self._lateral_constraints,
            bounds=self.options.log_bounds,
            n_curves=2,
            unfloored_noise=self._stated_noise,
            least_misfit=self.options.error_floor or 0.0,
            precision=_PRECISION,
        )

    def evaluation_of_free_layers(self) -> partial[tuple[Floats, Floats]]:
        """Return the same data for ln resistivity and ln thickness."""
        return partial(_evaluate_free_layers, self._frequency)

    def products(self, solution: SoundingSolution, route: Route) -> Products:
        """Return the model, the sounding curves as fitted, how deep the model can be trusted, and the flags."""
        by_part = (len(self._data), 2, -1)
        residual = (self._data - solution.freely_predicted).reshape(by_part)
        stated = self._error_floor if self._floored_noise is None else self._floored_noise
        missed = fit_quality.missed_bands(residual, self._weights.reshape(by_part), stated)
        log_size, _ = _halves(solution.predicted)
        skin_depths = np.where(self._present, skin_depth(np.exp(log_size), self._frequency), 0)
        is_fitted = ~missed | (missed == self._present).all(axis=1, keepdims=True)
        reach = (skin_depths * is_fitted).max(axis=1)

        # A period tells of the ground down to its Bostick depth, which is the skin depth over sqrt(2).
        shape = dimensionality.of(self._lines.survey, self._used)
        is_fair = self._packed(shape.fair) & self._present
        is_limited = shape.is_limited[self._usable]
        fair_depth = np.where(is_limited, (skin_depths * is_fair).max(axis=1) / np.sqrt(2), np.nan)
        fair_period = np.where(is_limited, (is_fair / self._frequency).max(axis=1), np.nan)

        products = self._products(solution, reach, fair_depth)
        dims = ("station", "frequency")
        products.variables |= self._curves(solution) | {
            "not_1d": variable(dims, shape.not_layered, "1", "the phase tensor is elliptical or skewed"),
            "not_fitted": variable(dims, self._unpacked(missed, False), "1", "in a band that the model misses"),
            "period_1d": variable(
                "station", spread(fair_period, self._usable), "s", "longest period at which 1-D is fair"
            ),
            "depth_1d": variable("station", spread(fair_depth, self._usable), "m", "depth down to which 1-D is fair"),
            "static_shift": variable("station", self._shifts.factors, "1", "factor on the apparent resistivity"),
        }
        ratios = solution.noises / self._stated_noise
        products.attrs["noise_scale"] = median(ratios) if np.isfinite(ratios).any() else None

        self._flag_stations(products, solution)
        remarks = self._shifts.report()
        if solution.smooth_errors is not None:
            remarks += fit_quality.report_smooth_errors(self.name_usable, solution.smooth_errors, ratios)
        remarks += self._report_floor(solution, self.options.error_floor or 0.0)
        remarks += dimensionality.report(
            self.survey, products.variables["period_1d"].values, products.variables["depth_1d"].values
        )
        products.attrs |= findings.attributes(self._shifts.size, remarks)
        return products

    def _curves(self, solution: SoundingSolution) -> dict[str, xr.Variable]:
        """Return the curves of the mode as they were measured, and those of the model with the static shifts."""
        log_size, phase = _halves(solution.predicted)
        predicted = self._unpacked(np.exp(log_size + 1j * phase)) * np.exp(self._shifts.log_shifts)[:, None]
        observed = self._sounding.z
        with np.errstate(invalid="ignore"):
            residual = np.log(observed / predicted)

        def parts(z: np.ndarray) -> Floats:
            return np.stack([np.log(np.abs(z)), np.angle(z)], axis=-1)

        dims = ("station", "frequency", "part")
        outliers = np.stack([self._unpacked(half, False) for half in _halves(solution.outliers)], axis=-1)
        variables = {
            "part": variable("part", np.array(["ln|Z|", "phase"]), "1", "ln of |Z| in ohm; phase in radians"),
            "observed": variable(dims, parts(observed), "1", f"impedance of the mode {self.options.mode}"),
            "predicted": variable(dims, parts(predicted), "1", "impedance of the model, with the static shift"),
            "residual": variable(dims, np.stack([residual.real, residual.imag], -1), "1", "observed less predicted"),
            "outlier": variable(dims, outliers, "1", "weighted down as an outlier"),
        }
        if self._floored_noise is not None:
            errors = np.stack([self._sounding.size_error, self._sounding.phase_error], axis=-1)
            variables["observed_std"] = variable(dims, errors, "1", "stated error of the observed impedance")
        if self.options.mask is not None:
            variables["masked"] = variable(
                dims[:2], self.options.mask & np.isfinite(observed), "1", "left out by the user"
            )
        return variables

    def _flag_stations(self, products: Products, solution: SoundingSolution) -> None:
        """Give each station the worst status that it deserves, and warn of the statuses."""
        variables = products.variables
        statuses = variables["status"].values
        if self.options.mask is not None:
            statuses[~self._used.any(axis=1) & self.options.mask.any(axis=1)] = "masked"
        soundings.flag_implausible(products)
        is_noisy = solution.noises > np.fmax(_POOR_FIT, self._stated_noise)
        # A model can follow most of a short curve so closely that ordinary noise stands out in the rest.
        is_gross = solution.outliers & (np.abs(self._data - solution.predicted) > _POOR_FIT)
        has_many_outliers = is_gross.sum(axis=1) > _MANY * np.count_nonzero(self._weights, axis=1)
        soundings.flag(variables, spread(is_noisy | has_many_outliers, self._usable, False), "poor fit")
        soundings.warn_of_statuses(self.survey, statuses, _ADVICE)

        missed = variables["not_fitted"].values
        if missed.any():
            warn(
                f"{fit_quality.name_bands(self.survey, missed, self._used)}: these periods are not fitted, and the "
                "model is unsure at their depths. Leave them out with --mask or --periods, or try another --mode."
            )
        soundings.flag(variables, self._lines.is_dead, "dead line")
        soundings.flag(variables, self._shifts.is_in_doubt, "static shift")
        soundings.flag(variables, missed.any(axis=1), "partly fitted")


def _halves(values: np.ndarray) -> np.ndarray:
    """Split each station's row into the values of ln|Z| and those of the phase."""
    return values.reshape(len(values), 2, -1).swapaxes(0, 1)


def _within(frequency: Floats, periods: tuple[float, float] | None) -> Mask:
    """Return which frequencies, in Hz, lie between the shortest and the longest of the `periods`, in s."""
    shortest, longest = periods or (0, np.inf)
    period = 1 / frequency
    return (shortest * (1 - _PERIOD_SLACK) <= period) & (period <= longest * (1 + _PERIOD_SLACK))


def _evaluate(frequency: Floats, thickness: Floats, models: Floats, which: Integers) -> tuple[Floats, Floats]:
    return magnetotelluric(frequency[which], models, thickness)


def _evaluate_free_layers(frequency: Floats, models: Floats, which: Integers) -> tuple[Floats, Floats]:
    return magnetotelluric_of_free_layers(frequency[which], models)


def _interfaces(skin_depths: Floats, options: Options) -> Floats:
    """Return log-spaced depths in m, from a fifth of the least skin depth to one and a half times the greatest.

    The ends are rounded to tenths of a decade, so that adding a station does not move the others' layers.
    """
    shallowest = skin_depths.min() / _TOP_LAYERS_PER_SKIN_DEPTH
    deepest = _DEEPEST_SKIN_DEPTHS * skin_depths.max()
    log_first = np.floor(_LAYERS_PER_DECADE * np.log10(shallowest)) / _LAYERS_PER_DECADE
    log_last = np.ceil(_LAYERS_PER_DECADE * np.log10(deepest)) / _LAYERS_PER_DECADE
    if options.depth is not None:
        log_last = np.log10(options.depth)
        log_first = min(log_first, log_last - 1)  # the layers span at least a decade
    layers_between = round(_LAYERS_PER_DECADE * (log_last - log_first))
    layers = options.layers or min(layers_between + 2, _MOST_LAYERS)  # with the top layer and the half-space
    return np.logspace(log_first, log_last, layers - 1)
