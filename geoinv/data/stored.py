"""What surveys and results have in common: a dataset that can be saved, read from and drawn."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv import kinds
from geoinv.data import cf, netcdf
from geoinv.data.versions import FIRST_FORMAT, with_format
from geoinv.files import PathLike
from geoinv.version import __version__

if TYPE_CHECKING:
    import pyvista
    from matplotlib.figure import Figure


def header(kind: str, content: str) -> dict[str, Any]:
    """The global attributes of every file. `content` is 'survey' or 'result'."""
    return {
        "Conventions": cf.CONVENTIONS,
        "geoinv_format": FIRST_FORMAT,  # a survey or a result raises it if its variables need a later one
        "geoinv_version": __version__,
        "kind": kind,
        "content": content,
    }


class Stored:
    """A survey or a result. `dataset` is what its netCDF file holds, less what `cf` adds there for other programs."""

    dataset: xr.Dataset

    @property
    def kind(self) -> str:
        """The kind of survey, such as 'gravity' or 'mt'."""
        return str(self.dataset.attrs["kind"])

    @property
    def crs(self) -> str | None:
        """The coordinate reference system of easting and northing, if it is known."""
        return self.dataset.attrs.get("crs")

    @property
    def warnings(self) -> list[str]:
        """The warnings given when this was made."""
        return list(json.loads(self.dataset.attrs.get("warnings", "[]")))

    def __getitem__(self, name: str) -> xr.DataArray:
        return self.dataset[name]

    def values_of(self, name: str) -> np.ndarray:
        """The same as `self[name].values`, without the cost of labelling them."""
        return self.dataset.variables[name].values

    def __contains__(self, name: str) -> bool:
        return name in self.dataset

    def save(self, path: PathLike) -> Path:
        """Write a netCDF-4 file. An earlier file of that name is replaced only by a whole one."""
        kind = kinds.of(self.kind)
        title = f"geoinv {kind.title} {self.dataset.attrs.get('content', 'survey')}"
        return netcdf.write(cf.described(with_format(self.dataset), title, is_on_map=not kind.is_medical), path)

    def plot(self, picture: str | None = None) -> "Figure":
        """Draw the data of a survey, or the model of a result, in a Matplotlib figure.

        For MT, `picture` may name another: 'pseudosection' or 'phase-tensor'.
        """
        from geoinv import views

        return views.plot(self, picture)

    def view(
        self,
        *others: "Stored",
        show: bool = True,
        threshold: float | None = None,
        property: str | None = None,
        exaggeration: float | None = None,
    ) -> "pyvista.Plotter":
        """Build the 3-D scene, which `others` may share, and return its Plotter. With `show`, open it on a screen.

        `threshold` is the model value, in the model's units, at which bodies are cut out. `property` colours the
        cells by 'posterior_std', 'resolution', 'constraint' or 'coverage', and `exaggeration` stretches heights.
        """
        from geoinv import views

        return views.view([self, *others], show, threshold=threshold, property=property, exaggeration=exaggeration)
