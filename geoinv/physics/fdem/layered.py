"""The inversion of FDEM soundings for log conductivity in fixed layers."""

from dataclasses import dataclass

import numpy as np

from geoinv.arrays import Floats, Integers
from geoinv.data.coils import coil_names
from geoinv.data.result import Products
from geoinv.data.survey import Survey
from geoinv.forms import Form
from geoinv.kernels.layered import MU0
from geoinv.messages import InputError, Progress, listed, warn
from geoinv.physics import soundings
from geoinv.physics.fdem.coils import Coils
from geoinv.physics.plan import FEWEST_DATA, Route, noise_scale, variable
from geoinv.physics.soundings import spread
from geoinv.solvers.problem import IntegralKernels, SoundingProblem
from geoinv.solvers.solution import SoundingSolution

_MILLI = 1e3  # readings are fitted in mS/m, the unit in which users know their noise
_LAYERS = 20  # far more than a meter has coils, so that the regularization limits the detail, and not the layers
_LEAST_UNIFORM = 1e-4  # S/m; it gives the default reference a logarithm, however resistive the ground
_WIDE_BAND = 0.5  # decades; a meter whose frequencies span more sounds by frequency as well as by spacing

# The thresholds of the refusals and the warnings are our own choices, between false alarms and missed faults.
_ONE_READING = 1.5  # a mean number of readings for each station that is lower rounds to one
_TWO_READINGS = 2.5
_POOR_FIT = 3  # a station's RMS residual, over the survey's noise
_UNEXPLAINED = 0.35  # the noise found, over the typical reading
_OFFSET_STATIONS = 20  # among fewer, a coil's residuals may share a sign by chance
_OFFSET_AGREEMENT = 0.8  # the mean sign of a coil's residuals, which is this if nine in ten agree
_LINEAR_ENOUGH = 0.1  # a response that errs by more is well beyond the noise of a meter
_ADVICE = {
    "too few data": "They have no reading, and were left out.",
    "not converged": "No model met the rule. With --rule discrepancy, give a larger --noise.",
    "poor fit": "No layered earth explains these readings: look for metal, a spike or a sharp lateral change.",
}


@dataclass(frozen=True)
class Options(soundings.SoundingOptions):
    """The settings of an FDEM inversion; see `geoinv.invert`."""

    error_floor: float = 0.02
    response: str = "full"
    in_phase: bool = False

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
        readings = _MILLI * survey.observed.values
        self._usable = np.isfinite(readings).any(axis=1)
        readings = readings[self._usable]
        self._data = readings
        errors, self._stated_noise = self._errors(readings)
        if options.in_phase:
            if "in_phase" not in survey:
                raise InputError("--in-phase was given, but the survey has no in-phase readings.")
            self._data = np.hstack([readings, _MILLI * self._coils.per_field * survey["in_phase"].values[self._usable]])
            errors = np.tile(errors, 2)
        present = np.isfinite(self._data * errors)
        self._typical_error = float(np.median(errors[present]))
        self._weights = np.where(present, self._typical_error / errors, 0)
        self._check_enough_data()

        # The uniform ground that would give the typical reading, if induction were weak.
        over_half_space = self._coils.at_typical_height().mcneill(thickness=np.empty(0))
        unit_readings, _ = over_half_space(np.log([[1.0]]))
        per_conductivity = _MILLI * unit_readings
        self._uniform = max(float(np.nanmedian(np.abs(readings) / per_conductivity)), _LEAST_UNIFORM)
        self._interfaces = self._layer_interfaces()
        self._lateral_constraints = soundings.lateral_constraints(survey, self._usable, self._interfaces, options)
        self.settings = vars(options) | {"layers": self._interfaces.size + 1, "depth": float(self._interfaces[-1])}

    def _errors(self, readings: Floats) -> tuple[Floats, float | None]:
        """Return the error of each reading, and the median stated error in mS/m or None.

        Where none is stated, the error of a reading r is in proportion to sqrt((r^2 + t^2) / 2), with t the typical
        reading. So it grows with the reading but never vanishes, because readings pass through zero.
        """
        typical = np.nanmedian(np.abs(readings))
        if not typical > 0:
            raise InputError("Most of the readings are zero. Check which columns were imported.")
        size = np.hypot(readings, typical) / np.sqrt(2)
        stated = _MILLI * self.survey["std"].values[self._usable] if "std" in self.survey else np.array(np.nan)
        if np.isnan(stated).all():
            return size, None
        filled = np.where(np.isnan(stated), size * np.nanmedian(stated / size), stated)
        return np.maximum(filled, self.options.error_floor * size), float(np.nanmedian(stated))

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

    def _layer_interfaces(self) -> Floats:
        """Return the depths, in m, of layers that thicken geometrically down to twice the longest spacing or more."""
        coils = self._coils
        depth = 2 * coils.spacing.max()
        if np.ptp(np.log10(coils.frequency)) > _WIDE_BAND:  # sounding by frequency reaches further
            skin_depth = 1 / np.sqrt(np.pi * MU0 * self._uniform * coils.frequency.min())
            depth = max(depth, np.sqrt(skin_depth * coils.spacing.max()))
        depth = self.options.depth or float(f"{depth:.2g}")
        # Depth plus this offset grows geometrically, so the top layer is a fraction of the shortest spacing.
        offset = min(coils.spacing.min(), depth / 3)
        return np.geomspace(offset, offset + depth, self.options.layers or _LAYERS)[1:] - offset

    def problem(self, route: Route, progress: Progress) -> SoundingProblem:
        """Pose the readings against ln conductivity, with one weight and one noise level for the whole survey."""
        thickness = np.diff(self._interfaces, prepend=0)
        n_fitted = self._data.shape[1]  # the in-phase readings come last, and are left off unless they are fitted
        is_meshless = route.traits.form is Form.INTEGRAL_EQUATIONS
        is_linear = is_meshless or self.options.response == "mcneill"
        respond = self._coils.mcneill(thickness) if is_linear else self._coils.full(thickness)
        stations = np.flatnonzero(self._usable)

        def evaluate(models: Floats, which: Integers) -> tuple[Floats, Floats]:
            data, jacobian = respond(models, stations[which])
            return _MILLI * data[:, :n_fitted], _MILLI * jacobian[:, :n_fitted]

        uniform = np.full(self.survey.n_stations, np.log(self._uniform))
        return SoundingProblem(
            evaluate=evaluate,
            data=np.nan_to_num(self._data),
            weights=self._weights,
            penalty=soundings.penalty(thickness.size + 1),
            reference=soundings.log_reference(self.options.reference, uniform, self._interfaces)[self._usable],
            stated_noise=None if self._stated_noise is None else np.full(len(self._data), self._typical_error),
            pooled=True,
            lateral_constraints=self._lateral_constraints,
            bounds=self.options.log_bounds,
            kernels=self._kernels() if is_meshless else None,
        )

    def check(self, route: Route) -> None:
        """Where the method forces McNeill's response on the survey, warn if it is far from the full one."""
        super().check(route)
        if route.traits.form is not Form.INTEGRAL_EQUATIONS:
            return
        if self._coils.heights_vary:
            raise InputError(
                "This method needs the coils at one height at every station, and in this survey their height varies. "
                "Leave out --method, or choose one that uses layers."
            )
        self.settings["response"] = "mcneill"
        typical_ground, no_layers = np.log([[self._uniform]]), np.empty(0)
        linear = self._coils.mcneill(no_layers)(typical_ground)[0]
        full = self._coils.full(no_layers)(typical_ground)[0][:, : linear.size]
        error = np.abs(full / linear - 1).max()
        if error > _LINEAR_ENOUGH:
            warn(f"This method uses McNeill's linear model, which is up to {error:.0%} off for this ground.")

    def _kernels(self) -> IntegralKernels:
        """Return McNeill's response as integrals over depth, in mS/m, for the methods that need no layers."""
        depth = float(self._interfaces[-1])
        tops = np.append(0, self._interfaces)
        return IntegralKernels(
            lambda depths: _MILLI * self._coils.kernels(depths),
            (0.0, depth),
            np.append((tops[1:] + tops[:-1]) / 2, depth),
            _MILLI * self._coils.below(np.array([depth]))[:, 0],
            has_ends=self.options.reference is not None,
        )

    def products(self, solution: SoundingSolution, route: Route) -> Products:
        """Return the model, the fit of every reading, and the flags."""
        survey = self.survey
        usable = self._usable
        n_coils = self._coils.spacing.size
        products = self._products(solution, "conductivity", self._interfaces[-1])
        variables = products.variables
        weighted = np.where(self._weights > 0, (self._data - solution.predicted) * self._weights, np.nan)
        poor = np.sqrt(np.nanmean(weighted**2, axis=1)) > _POOR_FIT * solution.noise
        soundings.flag(variables, spread(poor, usable, False), "poor fit")
        soundings.warn_of_statuses(survey, variables["status"].values, _ADVICE)

        dims = survey.observed.dims
        predicted = spread(solution.predicted / _MILLI, usable)
        residual = survey.observed.values - predicted[:, :n_coils]
        self._warn_of_offsets(_MILLI * residual, solution.noise)
        variables |= {
            "predicted": variable(dims, predicted[:, :n_coils], "S/m", "apparent conductivity of the model"),
            "residual": variable(dims, residual, "S/m", "observed less predicted"),
            "outlier": variable(dims, spread(solution.outliers[:, :n_coils], usable, False), "1", "weighted down"),
        }
        if self.options.in_phase:
            in_phase = predicted[:, n_coils:] / self._coils.per_field
            variables["predicted_in_phase"] = variable(dims, in_phase, "1", "in-phase response of the model")
        if solution.noise > _UNEXPLAINED * _MILLI * np.nanmedian(np.abs(survey.observed.values)):
            warn("The noise found is a large share of the readings. Look for a dead coil, an offset or a wrong sign.")
        scale = noise_scale(solution.noise, self._stated_noise)
        products.attrs["noise_scale"] = scale
        return products

    def _warn_of_offsets(self, residual: Floats, noise: float) -> None:
        """Warn of any coil that is missed the same way at nearly every station, by over half the noise."""
        offsets = []
        for name, column in zip(coil_names(self.survey), residual.T, strict=True):
            column = column[np.isfinite(column)]
            if column.size < _OFFSET_STATIONS:
                continue
            is_one_sided = abs(np.sign(column).mean()) > _OFFSET_AGREEMENT
            if is_one_sided and abs(np.median(column)) > noise / 2:
                offsets.append(f"{name} by {np.median(column):+.2g}")
        if offsets:
            warn(
                f"Some coils read off in the same way everywhere ({listed(offsets)} mS/m). That suggests a wrong "
                "height, orientation or calibration, which can put a false layer under every station."
            )
