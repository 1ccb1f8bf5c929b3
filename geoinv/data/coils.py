"""The names of FDEM coil pairs, and the scale of their readings."""

import re

import numpy as np

from geoinv.arrays import Floats, Mask
from geoinv.data.impedance import MU0
from geoinv.data.stored import Stored
from geoinv.messages import InputError, listed


def reading_per_field(frequency: Floats | float, spacing: Floats | float) -> Floats:
    """Return the reading in S/m for a secondary field as large as the primary, at a frequency in Hz and a spacing in m.

    Apparent conductivity is defined as 4 Q / (w mu0 s^2), with Q the quadrature part of the secondary field over the
    primary, and s the spacing (McNeill, 1980).
    """
    return np.divide(4, 2 * np.pi * frequency * MU0 * spacing**2)


def coil_names(stored: Stored) -> list[str]:
    """Orientation, spacing (m), frequency (Hz) and height (m) in one word each, as in HCP1.48f10000h1."""
    geometry = (stored.values_of(name) for name in ("orientation", "spacing", "frequency", "height"))
    return [f"{o.upper()}{s:g}f{f:.10g}h{h:g}" for o, s, f, h in zip(*geometry, strict=True)]


def coils_named(wanted: str, stored: Stored) -> Mask:
    """Return the coils that a list with commas names, or none for 'none'.

    A coil is named by its number from 1, or by the parts of its name that matter, as in HCP, HCP1.48 or f450.
    """
    chosen = np.zeros(stored.values_of("spacing").size, dtype=bool)
    for word in [] if wanted == "none" else wanted.split(","):
        matches = np.arange(1, chosen.size + 1) == int(word) if word.isdecimal() else _matching(word.lower(), stored)
        if not matches.any():
            raise InputError(f"--drop-coils {word} names no coil. The survey has {listed(coil_names(stored), 20)}.")
        chosen |= matches
    return chosen


def _matching(word: str, stored: Stored) -> Mask:
    if delivered := re.fullmatch(r"(cp|cx)[iq]?([0-9]*)", word):  # as contractors name a helicopter's channels
        word = {"cp": "hcp", "cx": "vca"}[delivered[1]] + (f"f{delivered[2]}" if delivered[2] else "")
    number = r"([0-9]+(?:\.[0-9]+)?)"
    found = re.fullmatch(rf"([a-z]{{3}})?{number}?(?:f{number})?(?:h{number})?(?:qp)?", word)
    matches = np.full(stored.values_of("spacing").size, found is not None and any(found.groups()))
    if found is None:
        return matches
    orientation, *sizes = found.groups()
    if orientation:
        matches &= stored["orientation"].values == orientation
    for name, size in zip(("spacing", "frequency", "height"), sizes, strict=True):
        if size:
            gaps = np.abs(stored[name].values - float(size))
            # A DUALEM's receiver at 1.1 m goes by the name PRP1.
            slack = 0.11 if (orientation, name) == ("prp", "spacing") else 1e-5 * float(size)
            matches &= gaps <= slack
    return matches
