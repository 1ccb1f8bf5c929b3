"""The report: one HTML file that holds its own pictures."""

import base64
import queue
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from geoinv import kinds, views
from geoinv.data.result import Result
from geoinv.files import PathLike
from geoinv.messages import InputError, Progress, silent
from geoinv.views import pages, sentences
from geoinv.views.appraisal import APPRAISAL, RESIDUALS
from geoinv.views.curves import CURVES
from geoinv.views.drawing_process import DrawingProcess, Reply
from geoinv.views.file_unit import in_file_unit
from geoinv.views.scene import rendering
from geoinv.views.style import Picture
from geoinv.views.summary import assumptions, summary

_STAGE = "Drawing the report"


def report(result: Result, path: PathLike, *, progress: Progress = silent) -> Path:
    """Write the HTML report of a result."""
    if not isinstance(result, Result):
        raise InputError("A report needs a result. Run `geoinv invert` on the survey first.")
    with DrawingProcess() as process:
        # The caller may have set Matplotlib's style, which the figures would lack if the child drew them.
        return write(result, path, process, progress, shares_figures=False)


def write(result: Result, path: PathLike, process: DrawingProcess, progress: Progress, shares_figures: bool) -> Path:
    """Write the report. `process` draws the scene, and with `shares_figures` as many figures as it has time for."""
    result = in_file_unit(result)
    pictures = pictures_of(result)
    figures, scene = _draw(result, pictures, process, progress, shares_figures)
    sections = [(picture.title, picture.caption, png) for picture, png in zip(pictures, figures, strict=True)]
    sections.append(_scene_section(result, scene))
    progress(_STAGE, 1.0)

    return pages.write(
        "report.html",
        path,
        kind=kinds.of(result.kind).title,
        opening=sentences.opening(result),
        converged=result.converged,
        summary=summary(result),
        assumed=[sentence for _, sentence in assumptions(result)],
        warnings=result.warnings,
        sections=[(title, caption, base64.b64encode(png).decode()) for title, caption, png in sections],
        command=sentences.command(result),
        settings=sentences.options(result),
        version=result.dataset.attrs["geoinv_version"],
    )


def pictures_of(result: Result) -> list[Picture]:
    """List the figures for which a result has something to show, in the order of the report."""
    data, *others = views.of(result.kind).PICTURES
    needs = {RESIDUALS: "residual_histogram", CURVES: "curve_beta", APPRAISAL: "posterior_std"}
    pictures = [each for each in (data, RESIDUALS, *others, APPRAISAL) if needs.get(each, "predicted") in result]
    return [picture for picture in pictures if picture.applies(result)]


def _draw(
    result: Result, pictures: list[Picture], process: DrawingProcess, progress: Progress, shares_figures: bool
) -> tuple[list[bytes], Reply]:
    """Return each figure as a PNG, and the scene. Whichever process is free takes the next figure."""
    waiting: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number in range(len(pictures)):
        waiting.put(number)
    figures: dict[int, bytes] = {}
    replies: dict[int, Reply] = {}

    def draw_here(number: int) -> None:
        from geoinv.views import raster  # only now, so that the child is at work while Matplotlib loads

        progress(_STAGE, (len(figures) + len(replies)) / (len(pictures) + 1))
        figures[number] = raster.png_of(pictures[number], result)

    def draw_in_child() -> Reply:
        scene = process.run("screenshot", {}, "png")
        if shares_figures and not scene.failure:
            for number in _taken_from(waiting):
                replies[number] = process.run("figure", number)
        return scene

    if process.threads == 1:
        for number in _taken_from(waiting):
            draw_here(number)
    process.hold([result])
    with ThreadPoolExecutor(1, "geoinv-report") as thread:  # which only waits on the child
        try:
            from_child = thread.submit(draw_in_child)
            for number in _taken_from(waiting):
                draw_here(number)
            scene = from_child.result()
        finally:
            process.stop()

    for number in list(replies):
        reply = replies.pop(number)
        if reply.failure:
            draw_here(number)  # which raises, if the fault was the figure's own
        else:
            reply.repeat_warnings()
            figures[number] = reply.picture
    return [figures[number] for number in sorted(figures)], scene


def _taken_from(waiting: "queue.SimpleQueue[int]") -> Iterator[int]:
    with suppress(queue.Empty):
        while True:
            yield waiting.get_nowait()


def _scene_section(result: Result, scene: Reply) -> tuple[str, str, bytes]:
    caption = "Run geoinv view on the result to turn it."
    if scene.failure:
        caption = f"Drawn by Matplotlib, because VTK could not draw here. {rendering.HOW_TO_GET_OPENGL}"
    return "In three dimensions", caption, rendering.picture_or_sketch(scene, [result], {}, "png")
