"""What a user can tell the readers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from geoinv.files import PathLike


@dataclass(frozen=True)
class ReadOptions:
    """The options of `geoinv import`; see `geoinv.read`."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    crs: str | None = None
    decimal: str | None = None
    instrument: str | None = None
    height: float | None = None
    altimeter_offset: float | None = None
    frequency: float | None = None
    spacings: Sequence[float] = ()
    orientations: Sequence[str] = ()
    calibration: str | None = None
    merge_distance: float | None = None
    block_size: float | None = None
    holes: PathLike | None = None
    separation: float | None = None
    antenna_offset: float | None = None
    pixel_size: float | None = None
    arc: float | None = None
    start_angle: float | None = None
    direction: str | None = None
    radius: float | None = None
    window: int | None = None

    def beyond(self, own: Sequence[str]) -> list[str]:
        """The options that are set, other than a kind's `own` and those that every kind has."""
        common = ("columns", "units", "crs", "decimal")
        return [name for name, value in vars(self).items() if name not in (*common, *own) and value not in (None, ())]
