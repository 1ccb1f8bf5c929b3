"""The values of `--fix`, such as conductivity1=48mS/m, with their units."""

import math
import re

from geoinv.kinds import Quantity
from geoinv.messages import InputError, check_choice
from geoinv.readers.units import FACTORS, find_factor

_UNITS: dict[str, Quantity] = {
    "conductivity": FACTORS["conductivity"],
    "resistivity": {"ohm m": 1.0, "Ωm": 1.0, "kohm m": 1e3},
    "thickness": FACTORS["length"],
    "depth": FACTORS["length"],
}
_ASSIGNMENT = re.compile(r"([a-z]+)[ _]?(\d+)\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*)", re.IGNORECASE)


def read_fixed_values(text: str) -> dict[tuple[str, int], float]:
    """Return each value in S/m, ohm m or m, under its quantity and the number of its layer, from 1 at the top."""
    fixed: dict[tuple[str, int], float] = {}
    for assignment in [] if text.strip().lower() in ("", "none") else text.split(","):
        match = _ASSIGNMENT.fullmatch(assignment.strip())
        if match is None:
            raise InputError(
                f"--fix takes a quantity, the number of its layer and a value, as in conductivity1=48mS/m or "
                f"depth2=30, and not '{assignment}'."
            )
        quantity, layer, number, unit = match[1].lower(), int(match[2]), float(match[3]), match[4]
        check_choice("quantity for --fix", quantity, _UNITS)
        factor = find_factor(unit, _UNITS[quantity]) if unit else 1.0
        if factor is None:
            raise InputError(f"--fix: '{unit}' is no unit of {quantity}. Choose from: {', '.join(_UNITS[quantity])}.")
        if layer < 1:
            raise InputError(f"--fix: there is no layer {layer}. The top one is layer 1.")
        if not 0 < number < math.inf:
            raise InputError(f"--fix: {quantity}{layer} must be a positive number, not {number:g}.")
        if not math.isclose(fixed.setdefault((quantity, layer), number * factor), number * factor):
            raise InputError(f"--fix gives {quantity}{layer} two different values. Give one of them.")
    return fixed
