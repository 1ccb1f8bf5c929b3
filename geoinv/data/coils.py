"""The names of FDEM coil pairs."""

from geoinv.data.stored import Stored


def coil_names(stored: Stored) -> list[str]:
    """Orientation, spacing (m), frequency (Hz) and height (m) in one word each, as in HCP1.48f10000h1."""
    geometry = (stored[name].values for name in ("orientation", "spacing", "frequency", "height"))
    return [f"{o.upper()}{s:g}f{f:.10g}h{h:g}" for o, s, f, h in zip(*geometry, strict=True)]
