"""The inversion of FDEM soundings for log conductivity in fixed layers. The data are those of `channels`."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import xarray as xr

from geoinv.arrays import Floats, Mask
from geoinv.data.result import Products
from geoinv.data.survey import Survey
from geoinv.forms import Form
from geoinv.messages import InputError, Progress, warn
from geoinv.physics import findings, soundings
from geoinv.physics.fdem import depths, error_models
from geoinv.physics.fdem.calibration import MILLI
from geoinv.physics.fdem.channels import Channels
from geoinv.physics.fdem.coils import Coils
from geoinv.physics.fdem.corrections import Corrections
from geoinv.physics.plan import FEWEST_DATA, Route, noise_scale, variable
from geoinv.physics.soundings import spread
from geoinv.solvers.problem import IntegralKernels, SoundingProblem
from geoinv.solvers.solution import SoundingSolution

# The thresholds of the refusals and the warnings are our own choices, between false alarms and missed faults.
_ONE_READING = 1.5  # a mean number of readings for each station that is lower rounds to one
_TWO_READINGS = 2.5
_POOR_FIT = 3  # a station's RMS residual, over the survey's noise
_UNEXPLAINED = 0.35  # the noise found, over the typical reading
_LINEAR_ENOUGH = 0.1  # a response that errs by more is well beyond the noise of a meter
_ADVICE = {
    "too few data": "They have no reading, or only zeros, and were left out.",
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
    property_name = "conductivity"
    why = "the problem is nonlinear, and the soundings have so few readings that they must share a weight"
    default_error_floor = 0.02  # of a reading; a meter's stated repeatability leaves out its drift and its tilt
    seconds_each = 0.003
    noise_unit = station_noise_unit = "mS/m"

    def __init__(self, survey: Survey, options: Options) -> None:
        self.survey = survey
        self.options = options
        self._coils = Coils(survey)
        self._channels = Channels(
            survey, self._coils, self._fits_in_phase, options.drop_coils, options.effects != "none"
        )
        self._usable = self._channels.usable
        weightings = partial(self._channels.weightings, error_model=options.error_model, error_floor=self._error_floor)
        self._corrections = Corrections(self._channels, options.calibrate, options.effects, weightings)
        self._weights = self._corrections.first_weights
        self._check_enough_data()

        self._ground = self._corrections.ground
        self._interfaces = self._ground.interfaces(options.depth, options.layers)
        self._lateral_constraints = self._tie_stations()
        self.settings = vars(options) | {"layers": self._interfaces.size + 1, "depth": float(self._interfaces[-1])}
        self.settings |= {"error_floor": self._error_floor, "in_phase": self._fits_in_phase}

    @cached_property
    def _fits_in_phase(self) -> bool:
        """A helicopter's in-phase channels are as well calibrated as the others, and over conductors say more."""
        if self.options.in_phase is not None:
            return self.options.in_phase
        return "in_phase" in self.survey and depths.is_airborne(self._coils) and self.options.response == "full"

    @property
    def imposes_effects(self) -> bool:
        """Whether the user has named coil offsets, and the survey allows them."""
        return self._corrections.are_imposed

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

    @cached_property
    def _typical_reading(self) -> float:
        return self._channels.typical(self._corrections.data)

    @property
    def _least_misfit(self) -> float:
        return (self.options.error_floor or 0.0) * self._typical_reading

    @property
    def _has_stated_errors(self) -> bool:
        return self._corrections.weighting.name == error_models.STATED

    def problem(self, route: Route, progress: Progress) -> SoundingProblem:
        """Pose the readings against ln conductivity, with one weight and one noise level for the whole survey."""
        thickness = np.diff(self._interfaces, prepend=0)
        is_meshless = route.traits.form is Form.INTEGRAL_EQUATIONS
        is_linear = is_meshless or self.options.response == "mcneill"
        respond = self._coils.mcneill(thickness) if is_linear else self._coils.full(thickness)
        uniform = np.full(self.survey.n_stations, np.log(self._ground.conductivity))
        weighting = self._corrections.weighting
        return SoundingProblem(
            evaluate=self._channels.evaluation(respond),
            data=np.nan_to_num(self._corrections.data),
            weights=weighting.weights,
            penalty=soundings.penalty(thickness.size + 1),
            reference=soundings.log_reference(self.options.reference, uniform, self._interfaces)[self._usable],
            stated_noise=np.full(len(self._weights), weighting.typical) if self._has_stated_errors else None,
            pooled=True,
            has_channels=not self._corrections.leaves_errors,  # those count as noise
            lateral_constraints=self._lateral_constraints,
            bounds=self.options.log_bounds,
            kernels=self._kernels() if is_meshless else None,
            least_misfit=self._least_misfit,
            precision=self._channels.precision,
        )

    def evaluation_of_free_layers(self) -> partial[tuple[Floats, Floats]]:
        """Return the same readings for ln conductivity and ln thickness."""
        is_linear = self.options.response == "mcneill"
        return self._channels.evaluation(
            self._coils.mcneill_of_free_layers if is_linear else self._coils.full_of_free_layers()
        )

    def check(self, route: Route) -> None:
        """Refuse what McNeill's response cannot model; and warn if it is far off."""
        super().check(route)
        is_meshless = route.traits.form is Form.INTEGRAL_EQUATIONS
        if is_meshless and (self._fits_in_phase or self._coils.heights_vary):
            raise InputError(
                "This method fits no in-phase readings, and cannot follow the coils where their height varies. "
                "Leave out --method, or choose one that uses layers."
            )
        if not (is_meshless or self.options.response == "mcneill"):
            return
        self.settings["response"] = "mcneill"
        typical_ground, no_layers = np.log([[self._ground.conductivity]]), np.empty(0)
        coils = self._coils.at_typical_height()
        linear = coils.mcneill(no_layers)(typical_ground)[0]
        full = coils.full(no_layers)(typical_ground)[0][:, : linear.size]
        error = np.abs((full - linear) / np.where(linear == 0, full, linear))[0, ~self._channels.is_dropped].max()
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
        products = self._products(solution, np.full(len(self._weights), self._ground.reach))
        products.variables |= self._fit_of_readings(solution)
        self._flag_stations(products, solution)

        remarks = self._corrections.report(solution.noise) + self._report_floor(solution, self._least_misfit)
        if solution.gcv_predicted is not None and np.allclose(solution.gcv_predicted, solution.predicted):
            self._corrections.warn_of_shared_misfit(solution.predicted, solution.noise)
        products.attrs |= findings.attributes(self._corrections.size, remarks)

        stated = self._channels.stated_errors if self._has_stated_errors else None
        products.attrs["noise_scale"] = noise_scale(
            solution.noise, None if stated is None else float(np.nanmedian(stated))
        )
        products.attrs["error_model"] = self._corrections.weighting.name
        return products

    def _fit_of_readings(self, solution: SoundingSolution) -> dict[str, xr.Variable]:
        """Return what this meter, with its errors, would read over the model."""
        n_coils, observed = self._channels.n_coils, self.survey.observed
        dims = observed.dims
        errors = self._corrections.coil_errors
        predicted = spread(errors.added_to(solution.predicted) / MILLI, self._usable)
        residual = observed.values - predicted[:, :n_coils]
        by_part = solution.outliers.reshape(len(solution.outliers), -1, n_coils)
        outliers = spread(by_part.sum(axis=1) > 0, self._usable, False)
        gains, offsets = errors.gains, errors.offsets / MILLI
        variables = {
            "predicted": variable(dims, predicted[:, :n_coils], "S/m", "apparent conductivity of the model"),
            "residual": variable(dims, residual, "S/m", "observed less predicted"),
            "outlier": variable(dims, outliers, "1", "weighted down, in either part"),
            "coil_gain": variable("coil", gains[:n_coils], "1", "factor on the ground's response"),
            "coil_offset": variable("coil", offsets[:n_coils], "S/m", "what the coil adds to its readings"),
        }
        if self._channels.is_dropped.any():
            variables["left_out"] = variable(
                "coil", self._channels.is_dropped, "1", "the coil has no part in the model"
            )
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
        weighted = (self._corrections.data - solution.predicted) * self._corrections.weighting.weights
        level = max(solution.level, self._least_misfit, self._channels.precision)
        is_poor: Mask = np.sqrt(np.nanmean(weighted**2, axis=1)) > _POOR_FIT * level
        soundings.flag(products.variables, spread(is_poor, self._usable, False), "poor fit")
        soundings.warn_of_statuses(self.survey, products.variables["status"].values, _ADVICE)
        if solution.level > _UNEXPLAINED * self._typical_reading:
            warn("The noise found is a large share of the readings. Look for a dead coil, an offset or a wrong sign.")
