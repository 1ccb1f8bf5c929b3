"""What is to be said of a few-layer model: the warnings, the statuses and the remarks that are its own."""

from typing import Any

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.data.few_layers import DEPTH
from geoinv.kinds import property_named
from geoinv.messages import counted, listed, rounded, warn
from geoinv.physics import soundings
from geoinv.physics.findings import Remark
from geoinv.physics.soundings import SoundingPlan, spread
from geoinv.solvers.solution import FewLayerSolution

# These are our own choices.
_FAR_MORE_CONDUCTIVE = 100  # than the smooth model anywhere; a value in mS/m that is read as S/m is 1,000 times off
_VANISHED = 0.05  # of the smooth model's top layer; no datum can tell so thin a layer from a sheet, or from none
_MOST_STATIONS = (0.1, 0.9)  # the quantiles that a message gives as a typical range
_NOTABLY_WIDER = 1.2  # an interval that is widened by less is not worth a remark


class Verdicts:
    """Those on a solution with `n_layers`. The data chose among the numbers `offered`, unless that is None."""

    def __init__(self, plan: SoundingPlan, solution: FewLayerSolution, n_layers: int, offered: range | None) -> None:
        self._plan = plan
        self._solution = solution
        self._checks = solution.checks
        self._n_layers = n_layers
        self._offered = offered
        self._names = [f"{plan.property_name}{layer + 1}" for layer in range(n_layers)]
        self._names += [f"{length}{layer + 1}" for length in ("thickness", "depth") for layer in range(n_layers - 1)]

    def report(self, variables: dict[str, Any]) -> list[Remark]:
        """Give the warnings, set the statuses among the `variables`, and return the remarks."""
        checks, usable = self._checks, self._plan.usable
        is_contradicted = checks.contradicts_fixed | self._warn_of_unlikely_fixed_values()
        if checks.contradicts_fixed.any():
            self._warn_of_contradiction()
        lacks_layers = checks.is_worse_than_smooth & ~is_contradicted
        if lacks_layers.any():
            self._warn_of_too_few_layers(lacks_layers)
        soundings.flag(variables, spread(is_contradicted, usable, False), "fixed value misfits")
        soundings.flag(variables, spread(lacks_layers, usable, False), "too few layers")

        self._warn_of_bounds()

        # Beside a model that does not fit, one with a layer fewer may well be no worse.
        fits = not (is_contradicted | lacks_layers).any()
        if fits and not checks.has_spare_layer and self._solution.interval_ends is not None:
            self._warn_if_no_depth_is_determined(variables[f"{DEPTH}_determined"].values[usable])
        return [*self._choice(), *(self._spare_layer() if fits else []), *self._ties(), *self._wider_intervals()]

    def _where(self, chosen: Mask) -> str:
        return "" if chosen.all() else f" at {self._plan.name_usable(chosen)}"

    def _in_words(self, index: int, log_value: float) -> str:
        """Return one of the quantities with the unit in which it is shown."""
        if index >= self._n_layers:
            return f"{rounded(np.exp(log_value), 2)} m"
        shown = property_named(self._plan.property_name)
        if shown.display is None:
            return f"{rounded(np.exp(log_value), 2)} {shown.unit}"
        return f"{rounded(shown.display.factor * np.exp(log_value), 2)} {shown.display.name}"

    def _warn_of_contradiction(self) -> None:
        solution, chosen = self._solution, self._checks.contradicts_fixed
        assert self._checks.free_quantities is not None
        fixed = solution.quantities[0]
        low, high = np.quantile(self._checks.free_quantities[chosen], _MOST_STATIONS, axis=0)
        indices = np.flatnonzero(~solution.is_free)
        indices = indices[indices != self._n_layers]  # the first thickness is the first depth
        indices = indices[np.argsort(-np.maximum(fixed - low, high - fixed)[indices])]
        clauses = []
        for index in indices:
            found = " to ".join(dict.fromkeys(self._in_words(index, end[index]) for end in (low, high)))
            clauses.append(f"{self._names[index]} is {found} in place of {self._in_words(index, fixed[index])}")
        warn(
            f"The data contradict what --fix holds{self._where(chosen)}. They are fitted clearly better with nothing "
            f"fixed, and then typically {listed(clauses)}. Check the values and their units; or the ground has more "
            "layers, or the data are out of calibration."
        )

    def _warn_of_unlikely_fixed_values(self) -> bool:
        """A wrong value can hide from the misfit, in a layer that shrinks to keep its conductance or to nothing."""
        solution = self._solution
        sign = -1 if self._plan.property_name == "resistivity" else 1
        most_conductive = np.median((sign * solution.smooth.model).max(axis=1))
        thickness = np.append(np.exp(np.median(solution.model[:, self._n_layers :], axis=0)), np.inf)
        has_warned = False
        for layer in np.flatnonzero(~solution.is_free[: self._n_layers]).tolist():
            value = solution.model[0, layer]
            ratio = np.exp(sign * value - most_conductive)
            is_free_to_shrink = layer < self._n_layers - 1 and solution.is_free[self._n_layers + layer]
            if ratio > _FAR_MORE_CONDUCTIVE:
                sign_of_error = f"that conducts {rounded(ratio, 2)} times better than anything in the smooth model"
            elif is_free_to_shrink and thickness[layer] < _VANISHED * self._plan.interfaces[0]:
                sign_of_error = f"the data leave that layer only {rounded(thickness[layer], 2)} m thick"
            else:
                continue
            warn(
                f"--fix holds {self._names[layer]} at {self._in_words(layer, value)}, and {sign_of_error}. "
                "A bare number is in S/m or ohm m; write any other unit, as in conductivity1=48mS/m."
            )
            has_warned = True
        return has_warned

    def _warn_of_bounds(self) -> None:
        """A value that is held at a bound is made up for by the thicknesses, as a wrong fixed one is."""
        solution = self._solution
        values = solution.quantities[:, : self._n_layers]
        is_held = np.isclose(values[:, :, None], self._plan.options.log_bounds).any(axis=2)
        layers = np.flatnonzero((is_held.mean(axis=0) > 0.5) & solution.is_free[: self._n_layers])
        if layers.size:
            warn(
                f"--bounds hold {listed(self._names[layer] for layer in layers)} at a limit at most stations. If the "
                "true value lies beyond it, the depths are wrong too."
            )

    def _warn_of_too_few_layers(self, chosen: Mask) -> None:
        solution = self._solution
        ratio = np.median((solution.noises / solution.smooth.noises)[chosen])
        advice = "Give more --layers, or use the smooth model"
        if solution.lateral_std is not None:
            advice += "; or leave out --lateral, if the ground changes abruptly"
        warn(
            f"{self._n_layers} layers fit clearly worse than the smooth model does{self._where(chosen)}, and leave "
            f"{rounded(ratio, 2)} times its noise. The depths and their intervals are then not to be trusted. {advice}."
        )

    def _warn_if_no_depth_is_determined(self, is_determined: Mask) -> None:
        """Some depth is often unsure, and is only marked so. But with none to go by, the section means little."""
        is_free = self._solution.is_free[2 * self._n_layers - 1 :]
        if is_free.any() and (is_determined[:, is_free].mean(axis=0) < 0.5).all():
            advice = "Give what is known with --fix" + (", or try --lateral" if self._can_be_tied else "")
            warn(f"The data determine no depth at most stations, since other layers fit as well. {advice}.")

    @property
    def _can_be_tied(self) -> bool:
        return not self._plan.options.lateral and len(self._solution.model) > 1

    def _choice(self) -> list[Remark]:
        offered, n_layers = self._offered, self._n_layers
        if offered is None:
            return []
        if n_layers < offered[-1]:
            reason = "the fewest that one more does not clearly better"
        elif len(offered) > 1:
            reason = "fewer fit clearly worse, and no more are tried with these data"
        else:
            reason = "no other number is tried with these data and fixed values"
        return [Remark("Chosen", f"{n_layers} layers, as --layers was not given: {reason}")]

    def _spare_layer(self) -> list[Remark]:
        checks, fewer = self._checks, self._n_layers - 1
        simpler = "a uniform ground fits" if fewer == 1 else f"{fewer} layers fit"
        if checks.has_spare_layer:
            advice = "The data show no interface." if fewer == 1 else f"Give --layers {fewer}."
            warn(f"A layer is not needed: {simpler} as well as {self._n_layers} layers do. {advice}")
        elif checks.is_spare.any() and self._plan.n_noise_levels > 1:
            # A station that shares its noise level has too few data to be judged alone.
            return [
                Remark("Spare", f"{simpler} as well{self._where(checks.is_spare)}, so an interface there may be none")
            ]
        return []

    def _ties(self) -> list[Remark]:
        std = self._solution.lateral_std
        if std is None:
            return []
        tied = np.flatnonzero(np.isfinite(std))
        differences = ", ".join(f"{rounded(100 * std[index], 2)} % in {self._names[index]}" for index in tied)
        sentence = f"the data chose constraints under which neighbours differ by about {differences}"
        caveat = "They average away noise but not errors of calibration, which the intervals do not allow for"
        return [Remark("Lateral", f"{sentence}. {caveat}")]

    def _wider_intervals(self) -> list[Remark]:
        """Say where the intervals allow for more than the scatter of the data."""
        solution = self._solution
        if solution.interval_ends is None or solution.fit_levels is None:
            return []
        is_wider = solution.fit_levels > _NOTABLY_WIDER * solution.noises
        signs = solution.smooth.smooth_errors
        variance: Floats = np.zeros(is_wider.size) if signs is None else signs.variance
        by_smooth_errors = is_wider & np.isclose(solution.fit_levels**2, variance, atol=0)
        remarks = []
        if by_smooth_errors.any():
            sentence = "the errors look smooth from period to period, or are stated to be far above the scatter"
            stations = self._plan.name_usable(by_smooth_errors)
            remarks.append(Remark("Caution", f"at {stations} {sentence}, so the intervals were widened"))
        if self._plan.options.error_floor and (by_floor := is_wider & ~by_smooth_errors).any():
            stations = counted(int(by_floor.sum()), "station")
            remarks.append(Remark("Floor", f"--error-floor, and not the scatter, set the intervals at {stations}"))
        return remarks
