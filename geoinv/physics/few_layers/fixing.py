"""Checking what the user has fixed against itself, the bounds and the number of layers."""

import math
from collections.abc import Mapping

from geoinv.messages import InputError, counted
from geoinv.settings import Conflict
from geoinv.solvers.few_layers.layering import Fixed

_SAME = 1e-3  # relative; a conductivity and a resistivity that agree to three digits are one value


def checked(
    given: Mapping[tuple[str, int], float], name: str, n_layers: int | None, bounds: tuple[float, float] | None
) -> Fixed:
    """Return what is fixed, with the values as the property `name`. `given` is as `--fix` was read, in SI units."""
    values: dict[int, float] = {}
    lengths: dict[str, dict[int, float]] = {"thickness": {}, "depth": {}}
    for (quantity, layer), number in given.items():
        _check_layer(quantity, layer, n_layers, needs_base=quantity in lengths)
        if quantity in lengths:
            lengths[quantity][layer - 1] = number
            continue
        value = number if quantity == name else 1 / number
        if not math.isclose(values.setdefault(layer - 1, value), value, rel_tol=_SAME):
            raise InputError(f"--fix gives layer {layer} a conductivity and a resistivity that disagree. Give one.")
        if bounds is not None and not bounds[0] <= value <= bounds[1]:
            message = f"--fix puts the {name} of layer {layer} at {value:g}, which is outside --bounds."
            raise Conflict(message, "bounds", "fix")
    fixed = Fixed(values, lengths["thickness"], lengths["depth"])
    _check_depths(fixed)
    return fixed


def _check_layer(quantity: str, layer: int, n_layers: int | None, needs_base: bool) -> None:
    if n_layers is None or layer + needs_base <= n_layers:
        return
    cause = f"the model has {counted(n_layers, 'layer')}"
    if layer == n_layers:
        cause = f"layer {layer} is the half-space, which has no base"
    raise Conflict(f"--fix names {quantity}{layer}, but {cause}. Give --layers {layer + needs_base}.", "fix", "layers")


def _check_depths(fixed: Fixed) -> None:
    """Each fixed depth must leave room for the free layers above it; or, if there are none, leave nothing over."""
    for last, free, room in fixed.spans():
        depth = fixed.depths[last]
        above = f"what is fixed above it reaches down to {depth - room:g} m"
        if free and room <= _SAME * depth:
            raise InputError(f"--fix: depth{last + 1}={depth:g} leaves no room for layer {free[-1] + 1}, as {above}.")
        if not free and abs(room) > _SAME * depth:
            raise InputError(f"--fix: depth{last + 1}={depth:g} cannot hold, as {above}.")
