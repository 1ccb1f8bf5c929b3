"""A picture by PyVista alone: two bodies and a slice, off screen, with no stations or second panel."""

import numpy as np
import pyvista


def grid() -> pyvista.ImageData:
    """The gravity job's mesh, with two smooth bodies whose `density` is in kg/m3."""
    cells = pyvista.ImageData(dimensions=(49, 49, 25), spacing=(25, 25, 25), origin=(0, 0, -600))
    centres = cells.cell_centers().points
    bodies = ((400, (375, 500, -175)), (-300, (825, 725, -250)))
    cells["density"] = sum(peak * np.exp(-((centres - place) ** 2).sum(axis=1) / 150**2) for peak, place in bodies)
    return cells


def screenshot(cells: pyvista.ImageData) -> np.ndarray:
    plotter = pyvista.Plotter(off_screen=True, window_size=(1024, 768))
    colours = {"cmap": "RdBu_r", "clim": (-400, 400)}
    plotter.add_mesh(cells.threshold((-100, 100), invert=True), show_edges=True, **colours)
    plotter.add_mesh(cells.slice("z", origin=(0, 0, -330)), opacity=0.7, **colours)
    plotter.add_mesh(cells.outline(), color="black")
    plotter.show_grid()
    pixels = plotter.screenshot()
    plotter.close()
    return pixels
