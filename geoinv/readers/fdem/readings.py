"""The readings of one file, and the geometry that the user supplies where the file has none."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import InputError, check_choice, check_positive, warn
from geoinv.readers.fdem.instruments import INSTRUMENTS, Instrument
from geoinv.readers.options import ReadOptions

CALIBRATIONS = {"none": None, "f-0m": 0.0, "f-1m": 1.0}
ORIENTATION_NAMES = {
    **dict.fromkeys(("hcp", "cp", "coplanar"), "hcp"),  # a bird's coplanar coils are horizontal
    "vcp": "vcp",
    "prp": "prp",
    **dict.fromkeys(("vca", "vcx", "cx", "coax", "coaxial"), "vca"),
}
_CMD_MODES = {"hi": "hcp", "high": "hcp", "lo": "vcp", "low": "vcp"}
_ORIENTATION_WORDS = _CMD_MODES | ORIENTATION_NAMES
# In a file's name, two letters such as CP are as likely to be someone's initials.
_FILE_NAME_WORDS = _CMD_MODES | {name: ORIENTATION_NAMES[name] for name in ("hcp", "vcp", "prp", "vca", "vcx")}


class Coil(NamedTuple):
    """One coil pair, in the units of the survey's variables of the same names."""

    orientation: str
    spacing: float
    frequency: float
    height: float
    calibration_height: float | None


@dataclass
class Readings:
    """Positions, heights and labels by name; and each coil's `apparent_conductivity`, `[in_phase]` and `[std]`."""

    places: dict[str, np.ndarray]
    crs: str | None
    coils: dict[Coil, dict[str, Floats]] = field(default_factory=dict)


class Geometry:
    """What the options say about the coils of one file, the `position`-th of `count`."""

    def __init__(self, path: Path, options: ReadOptions, position: int, count: int) -> None:
        self.path, self.options = path, options
        name = re.sub(r"[\s_]+", "-", options.instrument.strip().lower()) if options.instrument else None
        name = name and re.sub(r"^(dualem-[0-9]+h?)s$", r"\1", name)
        if name:
            check_choice("instrument", name, INSTRUMENTS)
        preset = INSTRUMENTS[name] if name else Instrument(None, ())
        self.instrument = preset._replace(
            frequency=options.frequency or preset.frequency, spacings=tuple(options.spacings) or preset.spacings
        )
        self.is_only_file = count == 1
        self.named_heights: set[float] = set()
        """The heights, in m, that the names of the file's coils state."""
        self.lacks_height = False
        """Whether a coil was put on the ground for want of a stated height."""
        self._named_height_is_dropped = False
        self._cmd_coils: set[Coil] = set()
        offset = options.altimeter_offset
        if offset is not None and not np.isfinite(offset):
            raise InputError(f"--altimeter-offset must be a number of metres, not {offset:g}.")
        for value in options.spacings:
            check_positive("--spacing", value)
        check_positive("--frequency", options.frequency)
        check_choice("calibration", (options.calibration or "none").lower(), CALIBRATIONS)
        if len(options.orientations) not in (0, 1, count):
            raise InputError(f"Give --orientation once for all the files, or once for each of the {count}.")
        self._orientation = options.orientations[position % len(options.orientations)] if options.orientations else None

    def orientation(self) -> str:
        """From the option, else from 'Hi' or 'Lo' in the file's name."""
        if self._orientation:
            check_choice("orientation", self._orientation.lower(), _ORIENTATION_WORDS)
            return _ORIENTATION_WORDS[self._orientation.lower()]
        words = (word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", self.path.stem))
        named = {_FILE_NAME_WORDS[word] for word in words if word in _FILE_NAME_WORDS}
        if len(named) != 1:
            raise InputError(
                f"{self.path}: the file does not state how the coils were held. "
                "Give --orientation hcp (Hi, vertical dipoles), vcp (Lo) or vca (coaxial), once for each file."
            )
        warn(f"{self.path.name}: taken as {min(named).upper()} from its name. If it is not, give --orientation.")
        return named.pop()

    def spacings(self, count: int) -> tuple[float, ...]:
        """The spacings of a file that only numbers its `count` coils."""
        if self.instrument.perpendicular:
            raise InputError(f"{self.path}: name a DUALEM's columns by coil, as in --column HCP1=3 --column PRP1=4.")
        if len(self.instrument.spacings) != count:
            meters = {name: preset for name, preset in INSTRUMENTS.items() if not preset.coaxial}
            fitting = [name for name, preset in meters.items() if len(preset.spacings) == count]
            raise InputError(
                f"{self.path}: the file has {count} coil{'s' * (count > 1)}, and does not state their geometry. Give "
                f"--instrument ({', '.join(fitting) or 'none has as many'}), or --frequency and one --spacing "
                "for each coil; and --height."
            )
        return self.instrument.spacings

    def channel_spacings(self, pairs: list[tuple[str, float]]) -> list[float]:
        """The spacing of each of a bird's coil pairs, which are given as orientation and frequency."""
        spacings = self.instrument.spacings
        if self.instrument.coaxial and not self.options.spacings:
            return [self.instrument.coaxial[0] if orientation == "vca" else spacings[0] for orientation, _ in pairs]
        if len(spacings) not in (1, len(pairs)):
            names = ", ".join(f"{orientation.upper()} {frequency:g} Hz" for orientation, frequency in pairs)
            raise InputError(
                f"{self.path}: the channels' names do not state the spacings. Give --instrument resolve, or one "
                f"--spacing for all the coils, or one for each in this order: {names}."
            )
        return list(spacings) * (len(pairs) // len(spacings))

    def coil(
        self, orientation: str, spacing: float, frequency: float | None, height: float | None, from_gf: bool = False
    ) -> Coil:
        """A coil, with what the file leaves open filled in from the options. `completed` does the rest."""
        if orientation == "prp":  # DUALEM names a receiver at 1.1 m "PRP1"
            spacing = next((s for s in self.instrument.perpendicular if abs(s - spacing) < 0.15), spacing)
        known = self.instrument.perpendicular if orientation == "prp" else self.instrument.spacings
        if orientation == "vca" and not self.options.spacings:
            known = self.instrument.coaxial or known
        if self.instrument.spacings and not any(abs(spacing - each) < 0.03 * each for each in known):
            raise InputError(
                f"{self.path}: that instrument has no {orientation.upper()} coil at {spacing:g} m. "
                "Name the column with its spacing in metres, as in --column HCP0.5=NAME."
            )
        if frequency and self.options.frequency not in (None, frequency):
            raise InputError(f"{self.path}: the file states {frequency:g} Hz. Leave out --frequency.")
        frequency = frequency or self.instrument.frequency
        if frequency is None:
            raise InputError(
                f"{self.path}: the file does not state the frequency. Give --frequency HZ or --instrument."
            )
        if height is not None:
            self.named_heights.add(height)
        if self.options.height is not None:
            if height is not None and height != self.options.height:
                raise InputError(f"{self.path}: the file states a height of {height:g} m. Leave out --height.")
            height = self.options.height
        elif height is None:
            self.lacks_height = True
            height = 0.0
        calibration = CALIBRATIONS[(self.options.calibration or "none").lower()]
        coil = Coil(orientation, spacing, float(frequency), float(height), calibration)
        if from_gf:
            self._cmd_coils.add(coil)
        return coil

    @property
    def is_cmd_export(self) -> bool:
        """Whether the file numbers its coils as the meters of GF Instruments do."""
        return bool(self._cmd_coils)

    def drop_named_height(self) -> None:
        """Let measured heights take the place of the nominal one in the coils' names, if those state one."""
        if not any(self.named_heights):
            return
        if len(self.named_heights) > 1:
            raise InputError(
                f"{self.path}: the coils' names state several heights, and one column cannot replace them all. "
                "If it should be added to them, give it the header station_height."
            )
        warn(f"{self.path.name}: each station's height replaces the {max(self.named_heights):g} m in the coils' names.")
        self._named_height_is_dropped = True

    def completed(
        self, coils: dict[Coil, dict[str, Floats]], station_height: Floats | None = None
    ) -> dict[Coil, dict[str, Floats]]:
        """The readings by coil, with what had to wait until it was known whether the stations have heights, in m."""
        if station_height is None and self.lacks_height:
            warn("No height is stated, so the coils were put on the ground. If they were carried, give --height.")
        typical_height = 0.0 if station_height is None else float(np.nanmedian(station_height))
        completed = {}
        for coil, parts in coils.items():
            height = 0.0 if self._named_height_is_dropped else coil.height
            calibration_height = coil.calibration_height
            if coil in self._cmd_coils and self.options.calibration is None and coil.orientation != "vca":
                name = "f-1m" if height + typical_height >= 0.5 else "f-0m"
                warn(f"A CMD export does not state its calibration; {name} was assumed. If not, give --calibration.")
                calibration_height = CALIBRATIONS[name]
            completed[coil._replace(height=height, calibration_height=calibration_height)] = parts
        return completed
