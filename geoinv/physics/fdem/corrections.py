"""What is done to the readings of an FDEM survey before they are inverted: calibration, and then screening."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import xarray as xr

from geoinv.arrays import Floats
from geoinv.messages import listed, warn
from geoinv.physics import findings, soundings
from geoinv.physics.fdem import calibration, error_models, screening
from geoinv.physics.fdem.calibration import MILLI, CoilErrors
from geoinv.physics.fdem.channels import Channels
from geoinv.physics.fdem.depths import UniformGround
from geoinv.physics.fdem.error_models import Weighting
from geoinv.physics.findings import Remark
from geoinv.solvers.problem import SoundingProblem
from geoinv.solvers.robust import row_medians

# These limits are our own choices.
_FEWEST_TO_AGREE = 8  # stations; among fewer, a coil's residuals may share a sign by chance
_AGREEMENT = 0.8  # the mean sign of a coil's residuals, which is this if nine in ten agree
_MATERIAL = 0.04  # of a reading; few meters are calibrated better


class Corrections:
    """The errors of a survey's coils, and its error model. The screening waits until one of them is asked for.

    `section` is a known one to calibrate against, and `effects` the setting of that name. `weightings` gives the
    weights of some readings under each error model that is in question.
    """

    def __init__(
        self,
        channels: Channels,
        section: xr.DataArray | None,
        effects: str,
        weightings: Callable[[Floats], dict[str, Weighting]],
    ) -> None:
        self._channels = channels
        self._section = section
        self._effects = effects
        self._weightings = weightings
        self._calibration = CoilErrors.none(len(channels.names))
        if section is not None:
            self._calibration = calibration.against_section(channels.coils, channels.of_all_stations, section)
        self._calibrated = self._calibration.removed_from(channels.readings)
        self._in_question = weightings(self._calibrated)
        self.first_weights = next(iter(self._in_question.values())).weights
        """Those that serve until an error model is chosen."""
        self.ground = UniformGround(channels.coils, self._calibrated / MILLI)
        offer = findings.offered(effects, {"coil_offsets": self._why_no_offsets() or CoilErrors}, "an FDEM survey")
        self.are_imposed = offer.are_imposed

    @cached_property
    def _can_be_screened(self) -> bool:
        counts = np.count_nonzero(self.first_weights, axis=1)
        return bool(np.sum(counts >= screening.FEWEST_CHANNELS) >= screening.FEWEST_STATIONS)

    def _why_no_offsets(self) -> str | None:
        if self._section is not None:
            return "with --calibrate, which gives the offsets"
        if not self._can_be_screened:
            return f"without {screening.FEWEST_STATIONS} stations that have {screening.FEWEST_CHANNELS} readings each"
        return None

    @cached_property
    def _screened(self) -> screening.Screened:
        """The screening takes the full response and the default layers, whatever is then asked of the model."""
        weights = {name: weighting.weights for name, weighting in self._in_question.items()}
        if not self._can_be_screened or (len(weights) == 1 and self._why_no_offsets()):
            return screening.Screened(next(iter(weights)))
        channels = self._channels
        thickness = np.diff(self.ground.interfaces(None, None), prepend=0)
        problem = SoundingProblem(
            evaluate=channels.evaluation(channels.coils.full(thickness)),
            data=np.nan_to_num(self._calibrated),
            weights=self.first_weights,
            penalty=soundings.penalty(thickness.size + 1),
            reference=np.full((len(self._calibrated), thickness.size + 1), np.log(self.ground.conductivity)),
            precision=channels.precision,
        )
        groups = []
        if channels.has_in_phase:  # all the in-phase channels may be off together, or both parts of one coil
            is_in_phase = np.arange(len(channels.names)) >= channels.n_coils
            groups = [is_in_phase, *np.tile(np.eye(channels.n_coils, dtype=bool), 2)]
        return screening.screened(problem, weights, None if self._why_no_offsets() else groups, self.are_imposed)

    @property
    def _removes_what_was_found(self) -> bool:
        found = self._screened
        is_wanted = self.are_imposed or (self._effects != "none" and (found.is_solved or found.is_impossible))
        return found.coil_errors is not None and is_wanted

    @property
    def leaves_errors(self) -> bool:
        """Whether errors of the coils were found, and are still in the data."""
        return self._screened.coil_errors is not None and not self._removes_what_was_found

    @cached_property
    def coil_errors(self) -> CoilErrors:
        """Those that are taken out of the readings."""
        found = self._screened.coil_errors
        return found if found is not None and self._removes_what_was_found else self._calibration

    @cached_property
    def data(self) -> Floats:
        """The readings without the coils' errors, with NaN where there is none."""
        return self.coil_errors.removed_from(self._channels.readings)

    @cached_property
    def weighting(self) -> Weighting:
        """That of the `data`."""
        in_question = self._weightings(self.data) if self._removes_what_was_found else self._in_question
        return in_question[self._screened.error_model]

    @property
    def size(self) -> dict[str, float]:
        """The RMS, in S/m, of the mean errors of the channels that were corrected, under the name of the effect."""
        readings = self._channels.readings
        totals, counts = np.nansum(readings - self.data, axis=0), np.isfinite(readings).sum(axis=0)
        means = totals[totals != 0] / counts[totals != 0]
        return {"coil_offsets": float(np.sqrt(np.mean(means**2))) / MILLI} if means.size else {}

    def warn_of_shared_misfit(self, predicted: Floats, noise: float) -> None:
        """Warn of the channels that a model misses the same way nearly everywhere, unless the screening has.

        GCV's guard lets no sounding have more parameters than 71 % of its data. With three or four coils it therefore
        takes a third layer for noise. But so few coils cannot tell that layer from an error in one of them.
        """
        if not self._can_be_screened or self.leaves_errors:
            return
        present = np.isfinite(self.data)
        residual = np.where(present, self.data - predicted, 0)
        counts = present.sum(axis=0)
        misses = row_medians(residual.T, present.T)
        sizes = row_medians(np.abs(self.data.T), present.T)
        is_one_sided = (counts >= _FEWEST_TO_AGREE) & (np.abs(np.sign(residual).sum(axis=0)) > _AGREEMENT * counts)
        is_beyond_noise = np.abs(row_medians((residual * self.weighting.weights).T, present.T)) > noise
        shares = misses / np.maximum(sizes, np.nanmedian(sizes))
        is_missed = is_one_sided & is_beyond_noise & (np.abs(shares) > _MATERIAL)
        if is_missed.any():
            names = self._channels.names
            missed = listed(f"{names[each]} by {shares[each]:+.0%}" for each in np.flatnonzero(is_missed))
            warn(
                f"The model misses some coils the same way at nearly every station ({missed}), so it is too smooth or "
                "they are out of calibration. If they are sound, --lateral, or --noise with the level found, brings "
                "out the layers that the stations share. If not, see --calibrate."
            )

    def report(self, noise: float) -> list[Remark]:
        """Warn of the coils that are off, and say what was done. `noise` is that of a typical datum, in mS/m."""
        names = self._channels.names
        remarks = screening.report(self._screened, names, self._removes_what_was_found)
        if self._section is not None:
            remarks += calibration.remarks(self._calibration, names, self._section, self._channels.of_all_stations)
        was_chosen = len(self._in_question) > 1 and self._can_be_screened
        return remarks + error_models.in_words(self.weighting, noise, was_chosen)
