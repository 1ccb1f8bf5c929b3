"""The coil geometry of common conductivity meters, and of a helicopter's bird."""

from typing import NamedTuple


class Instrument(NamedTuple):
    """A frequency in Hz, and spacings in m. `perpendicular` are those of the extra PRP receivers, and `coaxial`
    those of a bird's coaxial pairs.
    """

    frequency: float | None
    spacings: tuple[float, ...]
    perpendicular: tuple[float, ...] = ()
    coaxial: tuple[float, ...] = ()


def _dualem(*spacings: float) -> Instrument:
    return Instrument(9000, spacings, tuple(round(spacing + 0.1, 1) for spacing in spacings))


INSTRUMENTS = {
    "cmd-mini-explorer": Instrument(30000, (0.32, 0.71, 1.18)),
    "cmd-mini-explorer-6l": Instrument(30000, (0.2, 0.33, 0.5, 0.72, 1.03, 1.5)),
    "cmd-explorer": Instrument(10000, (1.48, 2.82, 4.49)),
    "dualem-1": _dualem(1),
    "dualem-2": _dualem(2),
    "dualem-4": _dualem(4),
    "dualem-21": _dualem(1, 2),
    "dualem-21h": _dualem(0.5, 1, 2),
    "dualem-42": _dualem(2, 4),
    "dualem-421": _dualem(1, 2, 4),
    "dualem-642": _dualem(2, 4, 6),
    "gem-2": Instrument(None, (1.66,)),
    "em38": Instrument(14600, (1.0,)),
    "em38-mk2": Instrument(14500, (0.5, 1.0)),
    "em31": Instrument(9800, (3.66,)),
    # The spacings of two RESOLVE birds agree with these to 1 %. Their frequencies differ, and so none is preset.
    "resolve": Instrument(None, (7.9,), coaxial=(9.0,)),
}
