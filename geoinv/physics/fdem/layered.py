"""The inversion of FDEM soundings for log conductivity in fixed layers.

The data of a station are its channels in mS/m: each coil's quadrature reading, and then, if they are fitted, each
coil's in-phase part on the same scale.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import xarray as xr

from geoinv.arrays import Floats, Integers, Mask
from geoinv.data.coils import coil_names, coils_named
from geoinv.data.result import Products
from geoinv.data.survey import Survey
from geoinv.forms import Form
from geoinv.messages import InputError, Progress, warn
from geoinv.physics import findings, soundings
from geoinv.physics.fdem import calibration, depths, error_models, screening
from geoinv.physics.fdem.calibration import MILLI, CoilErrors
from geoinv.physics.fdem.coils import Coils, Response
from geoinv.physics.fdem.error_models import Weighting
from geoinv.physics.plan import FEWEST_DATA, Route, noise_scale, variable
from geoinv.physics.soundings import spread
from geoinv.solvers.problem import IntegralKernels, SoundingProblem
from geoinv.solvers.solution import SoundingSolution

_ERROR_FLOOR = 0.02  # of a reading; the repeatability that a meter states leaves out its drift and its tilt
_PRECISION = 1e-4  # of the typical reading; meters write four or five digits

# The thresholds of the refusals and the warnings are our own choices, between false alarms and missed faults.
_ONE_READING = 1.5  # a mean number of readings for each station that is lower rounds to one
_TWO_READINGS = 2.5
_POOR_FIT = 3  # a station's RMS residual, over the survey's noise
_UNEXPLAINED = 0.35  # the noise found, over the typical reading
_LINEAR_ENOUGH = 0.1  # a response that errs by more is well beyond the noise of a meter
_ADVICE = {
    "too few data": "They have no reading, and were left out.",
    "not converged": "No model met the rule. With --rule discrepancy, give a larger --noise.",
    "implausible": "Where the data should see it, the model passes 100 S/m or 0.001 mS/m, or goes up and down by over "
    "ten decades. Check the unit and the height, and look for metal.",
    "poor fit": "No layered earth explains these readings: look for metal, a spike or a sharp lateral change.",
}


@dataclass(frozen=True)
class Options(soundings.SoundingOptions):
    """The settings of an FDEM inversion; see `geoinv.invert`."""

    response: str = "full"
    in_phase: bool | None = None
    error_model: str | None = None
    calibrate: xr.DataArray | None = None
    drop_coils: str | None = None

    def unused(self, survey: Survey, form: Form) -> dict[str, str]:
        """Integral equations take McNeill's linear response, and that has no in-phase part."""
        unused = super().unused(survey, form)
        is_meshless = form is Form.INTEGRAL_EQUATIONS
        if is_meshless and self.response == "full":
            unused["response"] = "to this method, which needs McNeill's linear response"
        if self.in_phase and (is_meshless or self.response == "mcneill"):
            unused["in_phase"] = "to McNeill's response, which has no in-phase part"
        return unused


class FDEMPlan(soundings.SoundingPlan):
    """The plan of an FDEM inversion: the readings in mS/m, their weights, and the layers."""

    options: Options
    forms = (Form.POOLED_SOUNDINGS, Form.INTEGRAL_EQUATIONS)
    why = "the problem is nonlinear, and the soundings have so few readings that they must share a weight"
    seconds_each = 0.003
    noise_unit = station_noise_unit = "mS/m"

    def __init__(self, survey: Survey, options: Options) -> None:
        self.survey = survey
        self.options = options
        self._coils = Coils(survey)
        self._names = coil_names(survey)
        self._is_dropped = coils_named(options.drop_coils or "none", survey)
        self._all_readings = self._channels()
        self._usable = np.isfinite(self._all_readings[:, : len(self._names)]).sum(axis=1) > 0
        self._readings = self._all_readings[self._usable]
        if not self._usable.any() or not np.nanmedian(np.abs(self._readings[:, : len(self._names)])) > 0:
            raise InputError("Most of the readings are zero or left out. Check the imported columns and --drop-coils.")

        self._calibration = CoilErrors.none(self._readings.shape[1])
        if options.calibrate is not None:
            self._calibration = calibration.against_section(self._coils, self._all_readings, options.calibrate)
        self._calibrated = self._calibration.removed_from(self._readings)
        self._weightings = self._weighed(self._calibrated)
        self._weights = next(iter(self._weightings.values())).weights
        self._check_enough_data()
        self._offer = findings.offered(
            options.effects, {"coil_offsets": self._why_no_offsets() or CoilErrors}, "an FDEM survey"
        )

        self._ground = depths.UniformGround(self._coils, self._calibrated / MILLI)
        self._interfaces = self._ground.interfaces(options.depth, options.layers)
        self._lateral_constraints = soundings.lateral_constraints(survey, self._usable, self._interfaces, options)
        self.settings = vars(options) | {"layers": self._interfaces.size + 1, "depth": float(self._interfaces[-1])}
        self.settings |= {"error_floor": self._error_floor, "in_phase": self._fits_in_phase}

    @cached_property
    def _fits_in_phase(self) -> bool:
        """A helicopter's in-phase channels are as well calibrated as the others, and over conductors say more."""
        if self.options.in_phase is not None:
            return self.options.in_phase
        return "in_phase" in self.survey and depths.is_airborne(self._coils) and self.options.response == "full"

    @property
    def _error_floor(self) -> float:
        return _ERROR_FLOOR if self.options.error_floor is None else self.options.error_floor

    @property
    def imposes_effects(self) -> bool:
        """Whether the user has named coil offsets, and the survey allows them."""
        return self._offer.are_imposed

    def _channels(self) -> Floats:
        """Return the readings of all the stations, with NaN for the coils that are left out."""
        parts = [self.survey.observed.values]
        if self._fits_in_phase:
            if "in_phase" not in self.survey:
                raise InputError("--in-phase was given, but the survey has no in-phase readings.")
            parts.append(self._coils.per_field * self.survey["in_phase"].values)
        return MILLI * np.hstack([np.where(self._is_dropped, np.nan, part) for part in parts])

    @cached_property
    def _stated_errors(self) -> Floats | None:
        """Those of the quadrature readings in mS/m, unless there are none or the user has named an error model."""
        if "std" not in self.survey or self.options.error_model is not None:
            return None
        stated = np.where(self._is_dropped, np.nan, MILLI * self.survey["std"].values[self._usable])
        return stated if np.isfinite(stated).any() else None

    def _weighed(self, readings: Floats) -> dict[str, Weighting]:
        """Return the weights under each error model that is in question. The first serves until one is chosen."""
        models = error_models.relative_errors(readings, MILLI * self._coils.per_field)
        if self._stated_errors is not None:
            sizes = models[error_models.DEFAULT]
            stated = np.tile(self._stated_errors, readings.shape[1] // len(self._names))
            filled = np.where(np.isnan(stated), sizes * np.nanmedian(stated / sizes), stated)
            models = {error_models.STATED: np.maximum(filled, self._error_floor * sizes)}
        elif self.options.error_model is not None:
            models = {self.options.error_model: models[self.options.error_model]}
        return {name: Weighting.of(name, errors) for name, errors in models.items()}

    def _check_enough_data(self) -> None:
        counts = np.count_nonzero(self._weights, axis=1)
        if counts.mean() < _ONE_READING and not self.options.lateral:
            raise InputError(
                "One reading for each station cannot tell noise from ground. Import the other coil orientation "
                "with it, or tie the stations together with --lateral."
            )
        if counts.mean() < _TWO_READINGS and not self.options.lateral:
            warn("With two readings for each station, GCV takes most layering for noise. --lateral does better.")
        if counts.sum() < FEWEST_DATA:
            warn(f"With only {counts.sum()} readings, the noise estimate and the weight are rough.")

    @property
    def _can_be_screened(self) -> bool:
        counts = np.count_nonzero(self._weights, axis=1)
        return bool(np.sum(counts >= screening.FEWEST_CHANNELS) >= screening.FEWEST_STATIONS)

    def _why_no_offsets(self) -> str | None:
        if self.options.calibrate is not None:
            return "with --calibrate, which gives the offsets"
        if not self._can_be_screened:
            return f"without {screening.FEWEST_STATIONS} stations that have {screening.FEWEST_CHANNELS} readings each"
        return None

    @cached_property
    def _findings(self) -> screening.Findings:
        """The survey is screened with the full response and no constraints, whatever is then asked of the model."""
        weights = {name: weighting.weights for name, weighting in self._weightings.items()}
        if not self._can_be_screened or (len(weights) == 1 and self._why_no_offsets()):
            return screening.Findings(next(iter(weights)))
        interfaces = self._ground.interfaces(None, None)
        problem = SoundingProblem(
            evaluate=self._evaluation(self._coils.full(np.diff(interfaces, prepend=0))),
            data=np.nan_to_num(self._calibrated),
            weights=self._weights,
            penalty=soundings.penalty(interfaces.size + 1),
            reference=np.full((len(self._weights), interfaces.size + 1), np.log(self._ground.conductivity)),
            precision=_PRECISION * self._typical_reading,
        )
        is_in_phase = np.arange(self._readings.shape[1]) >= len(self._names)
        groups = [np.ones_like(is_in_phase), *([is_in_phase] if self._fits_in_phase else [])]
        return screening.screened(problem, weights, None if self._why_no_offsets() else groups, self.imposes_effects)

    @cached_property
    def _coil_errors(self) -> CoilErrors:
        """Those that are taken out of the readings."""
        found = self._findings
        is_wanted = self.imposes_effects or (
            self.options.effects != "none" and (found.is_solved or found.is_impossible)
        )
        return found.coil_errors if found.coil_errors is not None and is_wanted else self._calibration

    @cached_property
    def _weighting(self) -> Weighting:
        """That of the readings without their coils' errors."""
        if self._coil_errors is self._calibration:
            return self._weightings[self._findings.error_model]
        return self._weighed(self._coil_errors.removed_from(self._readings))[self._findings.error_model]

    @cached_property
    def _typical_reading(self) -> float:
        return float(np.nanmedian(np.abs(self._calibrated[:, : len(self._names)])))

    @property
    def _least_misfit(self) -> float:
        return (self.options.error_floor or 0.0) * self._typical_reading

    def _evaluation(self, respond: Response) -> partial[tuple[Floats, Floats]]:
        return partial(_evaluate, respond, np.flatnonzero(self._usable), self._readings.shape[1])

    def problem(self, route: Route, progress: Progress) -> SoundingProblem:
        """Pose the readings against ln conductivity, with one weight and one noise level for the whole survey."""
        thickness = np.diff(self._interfaces, prepend=0)
        is_meshless = route.traits.form is Form.INTEGRAL_EQUATIONS
        is_linear = is_meshless or self.options.response == "mcneill"
        uniform = np.full(self.survey.n_stations, np.log(self._ground.conductivity))
        return SoundingProblem(
            evaluate=self._evaluation(self._coils.mcneill(thickness) if is_linear else self._coils.full(thickness)),
            data=np.nan_to_num(self._coil_errors.removed_from(self._readings)),
            weights=self._weighting.weights,
            penalty=soundings.penalty(thickness.size + 1),
            reference=soundings.log_reference(self.options.reference, uniform, self._interfaces)[self._usable],
            stated_noise=None if self._stated_errors is None else np.full(len(self._weights), self._weighting.typical),
            pooled=True,
            has_channels=True,
            lateral_constraints=self._lateral_constraints,
            bounds=self.options.log_bounds,
            kernels=self._kernels() if is_meshless else None,
            least_misfit=self._least_misfit,
            precision=_PRECISION * self._typical_reading,
        )

    def check(self, route: Route) -> None:
        """Refuse what McNeill's response cannot model; and where the method forces it, warn if it is far off."""
        super().check(route)
        is_meshless = route.traits.form is Form.INTEGRAL_EQUATIONS
        if is_meshless and (self._fits_in_phase or self._coils.heights_vary):
            raise InputError(
                "This method fits no in-phase readings, and cannot follow the coils where their height varies. "
                "Leave out --method, or choose one that uses layers."
            )
        if not (is_meshless or (self.options.response == "mcneill" and depths.is_airborne(self._coils))):
            return
        self.settings["response"] = "mcneill"
        typical_ground, no_layers = np.log([[self._ground.conductivity]]), np.empty(0)
        coils = self._coils.at_typical_height()
        linear = coils.mcneill(no_layers)(typical_ground)[0]
        full = coils.full(no_layers)(typical_ground)[0][:, : linear.size]
        error = np.abs((full - linear) / np.where(linear == 0, full, linear))[0, ~self._is_dropped].max()
        if error > _LINEAR_ENOUGH:
            warn(f"This run uses McNeill's linear model, which is up to {error:.0%} off for this ground.")

    def _kernels(self) -> IntegralKernels:
        """Return McNeill's response as integrals over depth, in mS/m, for the methods that need no layers."""
        depth = float(self._interfaces[-1])
        tops = np.append(0, self._interfaces)
        return IntegralKernels(
            lambda depths: MILLI * self._coils.kernels(depths),
            (0.0, depth),
            np.append((tops[1:] + tops[:-1]) / 2, depth),
            MILLI * self._coils.below(np.array([depth]))[:, 0],
            has_ends=self.options.reference is not None,
        )

    def products(self, solution: SoundingSolution, route: Route) -> Products:
        """Return the model, the fit of every reading, the errors of the coils, and the flags."""
        products = self._products(solution, "conductivity", np.full(len(self._weights), self._ground.reach))
        products.variables |= self._fit_of_readings(solution)
        self._flag_stations(products, solution)

        names = self._names + [f"{name} in-phase" for name in self._names if self._fits_in_phase]
        remarks = screening.report(self._findings, names, was_removed=self._coil_errors is not self._calibration)
        if self.options.calibrate is not None:
            remarks += calibration.remarks(self._calibration, names, self.options.calibrate, self._all_readings)
        was_chosen = len(self._weightings) > 1 and self._can_be_screened
        remarks += error_models.in_words(self._weighting, solution.noise, was_chosen)
        remarks += self._report_floor(solution, self._least_misfit)

        errors = np.nansum(self._readings - self._coil_errors.removed_from(self._readings), axis=0)
        errors = errors[errors != 0] / np.isfinite(self._readings).sum(axis=0)[errors != 0]
        sizes = {"coil_offsets": float(np.sqrt(np.mean(errors**2))) / MILLI} if errors.size else {}
        products.attrs |= findings.attributes(sizes, remarks)
        stated = None if self._stated_errors is None else float(np.nanmedian(self._stated_errors))
        products.attrs |= {"noise_scale": noise_scale(solution.noise, stated), "error_model": self._weighting.name}
        return products

    def _fit_of_readings(self, solution: SoundingSolution) -> dict[str, xr.Variable]:
        """Return what this meter, with its errors, would read over the model."""
        n_coils, dims = len(self._names), self.survey.observed.dims
        predicted = spread(self._coil_errors.added_to(solution.predicted) / MILLI, self._usable)
        residual = self.survey.observed.values - predicted[:, :n_coils]
        outliers = spread(solution.outliers[:, :n_coils], self._usable, False)
        gains, offsets = self._coil_errors.gains, self._coil_errors.offsets / MILLI
        variables = {
            "predicted": variable(dims, predicted[:, :n_coils], "S/m", "apparent conductivity of the model"),
            "residual": variable(dims, residual, "S/m", "observed less predicted"),
            "outlier": variable(dims, outliers, "1", "weighted down"),
            "coil_gain": variable("coil", gains[:n_coils], "1", "factor on the ground's response"),
            "coil_offset": variable("coil", offsets[:n_coils], "S/m", "what the coil adds to its readings"),
        }
        if self._is_dropped.any():
            variables["left_out"] = variable("coil", self._is_dropped, "1", "the coil has no part in the model")
        if self._fits_in_phase:
            per_field = self._coils.per_field
            in_phase = predicted[:, n_coils:] / per_field
            variables["predicted_in_phase"] = variable(dims, in_phase, "1", "in-phase response of the model")
            variables["in_phase_gain"] = variable("coil", gains[n_coils:], "1", "factor on the in-phase response")
            variables["in_phase_offset"] = variable(
                "coil", offsets[n_coils:] / per_field, "1", "offset of the in-phase"
            )
        return variables

    def _flag_stations(self, products: Products, solution: SoundingSolution) -> None:
        """Give each station the worst status that it deserves, and warn of the statuses."""
        soundings.flag_implausible(products)
        weighted = (self._coil_errors.removed_from(self._readings) - solution.predicted) * self._weighting.weights
        level = max(solution.level, self._least_misfit, _PRECISION * self._typical_reading)
        is_poor: Mask = np.sqrt(np.nanmean(weighted**2, axis=1)) > _POOR_FIT * level
        soundings.flag(products.variables, spread(is_poor, self._usable, False), "poor fit")
        soundings.warn_of_statuses(self.survey, products.variables["status"].values, _ADVICE)
        if solution.level > _UNEXPLAINED * self._typical_reading:
            warn("The noise found is a large share of the readings. Look for a dead coil, an offset or a wrong sign.")


def _evaluate(
    respond: Response, stations: Integers, n_channels: int, models: Floats, which: Integers
) -> tuple[Floats, Floats]:
    """The in-phase channels come last, and are left off unless they are fitted."""
    data, jacobian = respond(models, stations[which])
    return MILLI * data[:, :n_channels], MILLI * jacobian[:, :n_channels]
