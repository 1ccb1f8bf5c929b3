"""The names under which airborne contractors deliver their readings, such as CPQ400 and CXI3300.

CP is coplanar and CX coaxial; I is in-phase and Q quadrature, in ppm. The number is the nominal frequency in Hz, or
with a K in kHz. The name does not give the spacing.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from geoinv.messages import InputError, listed

_FREQUENCY = r"(?P<number>[0-9]+)(?P<kilo>k?)"
_STAGE = r"(?:_(?P<stage>[a-z]+))?"
_PATTERNS = (
    re.compile(rf"(?i)(?P<coils>cp|cx)(?P<part>[iq])_?{_FREQUENCY}{_STAGE}"),
    re.compile(rf"(?i)(?P<coils>cp|cx){_FREQUENCY}_?(?P<part>[iq]){_STAGE}"),
)


class Channel(NamedTuple):
    """What a channel's name says. `part` is 'i' or 'q', and `stage` is a suffix for the processing, such as 'filt'."""

    orientation: str
    frequency: float
    part: str
    stage: str


def parse(name: str) -> Channel | None:
    """Return what this name says, or None if it is not that of a channel."""
    for pattern in _PATTERNS:
        if match := pattern.fullmatch(name):
            return Channel(
                orientation="hcp" if match["coils"].lower() == "cp" else "vca",
                frequency=float(match["number"]) * (1000 if match["kilo"] else 1),
                part=match["part"].lower(),
                stage=(match["stage"] or "").lower(),
            )
    return None


def final_channels(names: Mapping[int, str]) -> dict[int, Channel]:
    """Return the channels among these columns. Where a delivery holds several stages, the final one has no suffix."""
    channels = {index: channel for index, name in names.items() if (channel := parse(name))}
    stages = sorted({channel.stage for channel in channels.values()})
    if "" in stages:
        return {index: channel for index, channel in channels.items() if not channel.stage}
    if len(stages) > 1:
        raise InputError(
            f"the channels come in several versions ({listed(stages)}). Name those to read, as in "
            f"--column HCP7.9f400_quad=CPQ400_{stages[0]}."
        )
    return channels
