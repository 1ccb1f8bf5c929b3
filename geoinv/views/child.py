"""The process that `rendering` starts. Arguments: the file, the target and the threshold; the last two may be empty."""

import sys

from geoinv.data.result import load
from geoinv.views.rendering import scene


def main(source: str, target: str, threshold: str) -> None:
    """Draw the scene of `source` into a picture, a web page or, with no target, a window."""
    plotter = scene(load(source), float(threshold) if threshold else None, off_screen=bool(target))
    if not target:
        plotter.show()
    elif target.endswith(".html"):
        plotter.trame.export_html(target)
    else:
        from matplotlib.image import imsave

        imsave(target, plotter.screenshot())


if __name__ == "__main__":
    main(*sys.argv[1:])
