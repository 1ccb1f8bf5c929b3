"""Run every peer job beside geoinv, and write the table in docs/speed.md."""

from collections.abc import Iterator

import gravity
import soundings
import tomography
from peers import picture as picture_job
from timing import best_times, row, write_table

import geoinv


def picture() -> Iterator[str]:
    grid = picture_job.grid()
    model = gravity.MESH.model("density_contrast", grid["density"])
    survey = geoinv.synth("gravity", stations=100).with_data().with_true_model(model, 0)
    times, _ = best_times(
        {"geoinv": lambda: survey.view(show=False).screenshot(), "PyVista": lambda: picture_job.screenshot(grid)}
    )
    yield row("A 3-D picture, off screen", times["geoinv"], "Bare PyVista", times["PyVista"])


def main() -> None:
    columns = ["Job", "geoinv", "Peer", "Ratio", "Correlation with the truth: geoinv, peer"]
    jobs = (gravity.inversion, gravity.forward, soundings.mt, soundings.fdem, tomography.crosshole, tomography.spect)
    write_table("peers", columns, (line for job in (*jobs, picture) for line in job()))


if __name__ == "__main__":
    main()
