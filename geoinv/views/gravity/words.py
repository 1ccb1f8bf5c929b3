"""A gravity survey and its model in words."""

import numpy as np

from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.data.truth import paired
from geoinv.views.gravity.core import extremes, is_under_profile
from geoinv.views.style import correlation_clause, rounded


def describe(survey: Survey) -> list[tuple[str, str]]:
    """The extent of the survey and the range of its data."""
    stations, gravity = survey.positions(), survey["gravity"]
    east, north, _ = np.ptp(stations, axis=0)
    heights = f"{stations[:, 2].min():,.0f} to {stations[:, 2].max():,.0f} m"
    data = f"{float(gravity.min()):.4g} to {float(gravity.max()):.4g} mGal"
    if reduction := survey.dataset.attrs.get("reduction"):
        data += f": {reduction}"
    if "std" in survey and survey["std"].count():
        data += f", stated errors {rounded(float(survey['std'].median()), 2)} mGal"
    return [
        ("Extent", f"{rounded(east)} m east by {rounded(north)} m north, elevations {heights}"),
        ("Data", data),
    ]


def describe_model(result: Result) -> list[tuple[str, str]]:
    """The mesh, and where the model is lightest and densest."""
    mesh = result.mesh
    gridded = [widths for widths in mesh.widths if widths.size > 1 or not is_under_profile(result)]
    sizes, shape = " x ".join(rounded(w.min()) for w in gridded), " x ".join(str(w.size) for w in gridded)
    cells = f"{shape} cells, {int(result.model.count()):,} below ground, the smallest {sizes} m"
    lines = [("Mesh", f"a {result.settings.get('model', 'volume')} of {cells}")]
    for name, cell in zip(("Lightest", "Densest"), sorted(extremes(result.model), key=float), strict=True):
        depth = float(result["ground"].sel(x=cell.x, y=cell.y) - cell.z)
        place = f"easting {float(cell.x):.0f}, northing {float(cell.y):.0f}, "
        if is_under_profile(result):
            place = f"{float(cell.x):.0f} m along the profile, " if mesh.shape[2] > 1 else ""
        lines.append((name, f"{rounded(float(cell))} kg/m3 at {place}{rounded(depth, 2)} m below ground"))
    if pair := paired(result):
        added = f"{rounded(result.survey.dataset.attrs['true_noise'], 2)} mGal of noise was added"
        lines.append(("Truth", added + correlation_clause(*pair)))
    return lines
