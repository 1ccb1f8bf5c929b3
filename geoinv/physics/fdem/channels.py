"""The readings of an FDEM survey that are fitted, and their weights under each error model.

The channels of a station are in mS/m: each coil's quadrature reading, and then, if they are fitted, each coil's
in-phase part on the same scale.
"""

from functools import cached_property, partial

import numpy as np

from geoinv.arrays import Floats, Integers, Mask
from geoinv.data.coils import coil_names, coils_named
from geoinv.data.survey import Survey
from geoinv.messages import InputError, counted, warn
from geoinv.physics.fdem import broken_coils, error_models
from geoinv.physics.fdem.calibration import MILLI
from geoinv.physics.fdem.coils import Coils, Response
from geoinv.physics.fdem.error_models import Weighting
from geoinv.solvers.robust import median

_PRECISION = 1e-4  # of the typical reading; meters write four or five digits


class Channels:
    """A survey's channels, without the coils that `drop_coils` names and, if it `drops_broken`, those of no use."""

    def __init__(
        self, survey: Survey, coils: Coils, has_in_phase: bool, drop_coils: str | None, drops_broken: bool
    ) -> None:
        self._survey = survey
        self.coils = coils
        self.has_in_phase = has_in_phase
        names = coil_names(survey)
        self.n_coils = len(names)
        self.names = names + [f"{name} in-phase" for name in names if has_in_phase]

        quadrature = MILLI * survey.observed.values
        # A logger that drops out writes zeros. No ground gives exactly that in every coil.
        is_dropout = ((quadrature == 0) | np.isnan(quadrature)).all(axis=1, keepdims=True) & (self.n_coils > 1)
        self.is_dropped: Mask = coils_named(drop_coils or "none", survey)
        faults = broken_coils.faults(np.where(self.is_dropped | is_dropout, np.nan, quadrature), coils)
        for coil, fault in faults.items():
            self.is_dropped[coil] = drops_broken
            warn(
                f"{names[coil]} {fault}, {'so it was left out' if drops_broken else 'and was kept'}. Check its column."
            )

        is_false_zero = broken_coils.false_zeros(np.where(self.is_dropped | is_dropout, np.nan, quadrature))
        for coil in np.flatnonzero(is_false_zero.any(axis=0)).tolist():
            stations = counted(int(is_false_zero[:, coil].sum()), "station")
            warn(f"{names[coil]} reads exactly 0 at {stations}. Those readings were left out.")
        is_left_out = self.is_dropped | is_dropout | is_false_zero

        parts = [quadrature]
        if has_in_phase:
            if "in_phase" not in survey:
                raise InputError("--in-phase was given, but the survey has no in-phase readings.")
            parts.append(MILLI * coils.per_field * survey.values_of("in_phase"))
        self.of_all_stations = np.hstack([np.where(is_left_out, np.nan, part) for part in parts])
        self.usable: Mask = np.isfinite(self.of_all_stations[:, : self.n_coils]).sum(axis=1) > 0
        self.readings = self.of_all_stations[self.usable]
        """Those of the usable stations, with NaN where there is none."""
        if not self.usable.any() or not self.typical(self.readings) > 0:
            raise InputError("Most of the readings are zero or left out. Check the imported columns and --drop-coils.")

    def typical(self, readings: Floats) -> float:
        """Return the median size of the quadrature channels of some readings."""
        return median(np.abs(readings[:, : self.n_coils]))

    @cached_property
    def precision(self) -> float:
        """The noise in mS/m below which the readings are as good as exact."""
        return _PRECISION * self.typical(self.readings)

    @property
    def stated_errors(self) -> Floats | None:
        """Those of the usable stations' quadrature readings, in mS/m, if the survey has any."""
        if "std" not in self._survey:
            return None
        stated = np.where(self.is_dropped, np.nan, MILLI * self._survey.values_of("std")[self.usable])
        return stated if np.isfinite(stated).any() else None

    def weightings(self, readings: Floats, error_model: str | None, error_floor: float) -> dict[str, Weighting]:
        """Return the weights of the `readings` under each error model that is in question, with the default first.

        That is the `error_model` if one is named, or else the stated errors, or else all the models.
        """
        models = error_models.relative_errors(readings, MILLI * self.coils.per_field)
        if error_model is not None:
            models = {error_model: models[error_model]}
        elif (stated := self.stated_errors) is not None:
            sizes = models[error_models.DEFAULT]
            stated = np.tile(stated, readings.shape[1] // self.n_coils)
            filled = np.where(np.isnan(stated), sizes * np.nanmedian(stated / sizes), stated)
            models = {error_models.STATED: np.maximum(filled, error_floor * sizes)}
        return {name: Weighting.of(name, errors) for name, errors in models.items()}

    def evaluation(self, respond: Response) -> partial[tuple[Floats, Floats]]:
        """Return a problem's `evaluate`: the channels of some usable stations, by this response of the coils."""
        return partial(_evaluate, respond, np.flatnonzero(self.usable), len(self.names))


def _evaluate(
    respond: Response, stations: Integers, n_channels: int, models: Floats, which: Integers
) -> tuple[Floats, Floats]:
    """The in-phase channels come last, and are left off unless they are fitted."""
    data, jacobian = respond(models, stations[which])
    return MILLI * data[:, :n_channels], MILLI * jacobian[:, :n_channels]
