"""Works the window of a result with the mouse, and prints what changed. It needs a screen."""

import json
import sys

import numpy as np
from matplotlib.image import imsave

import geoinv
from geoinv.views.scene.model import Scene
from geoinv.views.scene.widgets import Controls
from geoinv.views.scene.window import Window

window = Window(scene := Scene([geoinv.load(sys.argv[1])]), off_screen=False)
widgets, plotter = Controls(window).widgets, window.plotter
plotter.show(interactive_update=True, auto_close=False)
mouse, (left, right) = plotter.iren.interactor, plotter.renderers


def drag(start, end):
    for place, event in (
        (start, "MouseMove"),
        (start, "LeftButtonPress"),
        (end, "MouseMove"),
        (end, "LeftButtonRelease"),
    ):
        mouse.SetEventPosition(*(round(each) for each in place[:2]))
        mouse.InvokeEvent(f"{event}Event")
    plotter.render()


def on_screen(renderer, point):
    renderer.SetWorldPoint(*point, 1)
    renderer.WorldToDisplay()
    return np.array(renderer.GetDisplayPoint())


def slide(name, share):
    slider = widgets[name].GetRepresentation()
    ends = (slider.GetPoint1Coordinate(), slider.GetPoint2Coordinate())
    first, last = (np.array(end.GetComputedDisplayValue(left), float) for end in ends)
    now = (slider.GetValue() - slider.GetMinimumValue()) / (slider.GetMaximumValue() - slider.GetMinimumValue())
    drag(first + (0.06 + 0.88 * now) * (last - first), first + share * (last - first))


def press(name):
    row = [*scene.choices, None, *window.is_hidden].index(name)
    place = (16, 98 + 24 * (len(scene.choices) + len(window.is_hidden) - row))
    drag(place, place)


def state():
    cuts = [actor for name, actor in left.actors.items() if name.startswith("slices")]
    level = next(actor for actor in cuts if np.ptp(actor.bounds[4:]) < 1e-6)
    return {
        "bodies": sum(
            actor.mapper.dataset.n_cells for name, actor in right.actors.items() if name.startswith("bodies")
        ),
        "slice": level.bounds[4] / scene.exaggeration,
        "height": np.ptp(right.actors["stations"].bounds[4:]),
        "colours": list(cuts[0].mapper.scalar_range),
        "stations": bool(right.actors["stations"].visibility),
    }


states = {"start": state()}
slide("density_contrast threshold", 0.2)
states["threshold"] = state()
plane = widgets["z"]
edge = 0.45 * np.array(plane.GetOrigin()) + 0.55 * np.array(plane.GetPoint1()) + [0, 1, 0]
drag(on_screen(left, edge), on_screen(left, edge - [0, 0, 200]))
states["slice"] = state()
slide("exaggeration", 0.25)
states["exaggeration"] = state()
press("posterior_std")
states["property"] = state()
press("stations")
states["hidden"] = state()
imsave(sys.argv[2], plotter.screenshot())
print(json.dumps(states))
