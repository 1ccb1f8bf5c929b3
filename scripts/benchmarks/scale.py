"""How time and memory grow with the survey. Writes the table and the curves in docs/speed.md.

With --million, the last gravity survey has a million stations. That takes some minutes, and most of 12 GB.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from matplotlib.figure import Figure
from timing import DOCS, write_section

import geoinv
from geoinv.physics.gravity import operator
from geoinv.physics.gravity.sensitivity import Sensitivity

sys.path.append(str(Path(__file__).parents[1] / "validation"))
import synthetic

GRAVITY = ((3_000, 44), (10_000, 81), (30_000, 140), (100_000, 256))  # stations, and cells along a side
MILLION = (1_000_000, 800)
MOST_MEMORY = "12GB"
# Past 100,000 stations the bodies grow in number with the area, so that a larger survey is no emptier.
BODIES, STATIONS_PER_BODIES = 12, 100_000
SOUNDINGS = {"mt": (100, 300, 1_000, 3_000), "fdem": (300, 1_000, 3_000, 10_000)}


def measured(survey: geoinv.Survey, mesh: geoinv.Mesh | None = None) -> tuple[dict, float, float]:
    """The command's facts, its whole wall time and its peak memory in GB, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = [
            sys.executable,
            "-m",
            "geoinv",
            "invert",
            survey.save(Path(folder) / "s.nc"),
            "--json",
            "--no-report",
            "--max-memory",
            MOST_MEMORY,
        ]
        if mesh is not None:
            widths = (*mesh.widths[:2], mesh.widths[2][::-1])
            rows = (mesh.shape[::-1], (mesh.x[0], mesh.y[0], mesh.z[-1]), *widths)
            (path := Path(folder) / "mesh.msh").write_text("\n".join(" ".join(map(str, each)) for each in rows))
            arguments += ["--mesh", path]
        start, peak = time.perf_counter(), 0
        with psutil.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
            while child.poll() is None:
                peak = max(peak, child.memory_info().rss)
                time.sleep(0.02)
            return json.loads(child.stdout.read()), time.perf_counter() - start, peak / 1e9


def operator_errors(survey: geoinv.Survey, mesh: geoinv.Mesh) -> str:
    """The FFT's greatest error at 300 of the stations, over the peak anomaly there."""
    up, north, east = np.meshgrid(*mesh.centres[::-1], indexing="ij", sparse=True)
    rock, rng = up < synthetic.ground(east, north), np.random.default_rng(0)
    fast, errors = Sensitivity(survey.positions(), mesh, rock, "fft"), []
    for density in (np.sin(east / 300) * np.cos(north / 500) > 0.5, rng.standard_normal(mesh.shape)):
        exact = operator.gravity(survey.positions()[:300], mesh.model("density_contrast", rock * density))
        errors.append(np.abs((fast @ (rock * density).ravel())[:300] - exact).max() / np.abs(exact).max())
    return (
        f"At 100,000 stations the operator differs from exact prisms by {errors[0]:.1e} of the peak anomaly for\n"
        f"bodies that crop out, and by {errors[1]:.1e} for a model of white noise."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million", action="store_true", help="add a million gravity stations")
    with_million = parser.parse_args().million
    lines = [
        "| Survey | Stations | Cells | Inversion | Whole command | Peak memory | Products | Noise found over added |",
        "|---" * 8 + "|",
    ]
    curves: dict[str, list[tuple[int, float, float, float]]] = {}

    def note(name: str, survey: geoinv.Survey, mesh: geoinv.Mesh | None, noise: float) -> None:
        runs = [measured(survey, mesh) for _ in range(1 if survey.n_stations > 50_000 else 2)]
        facts, wall, peak = min(runs, key=lambda run: run[0]["seconds"])
        curves.setdefault(name, []).append((survey.n_stations, facts["seconds"], peak, wall))
        cells = "{} x {} x {}".format(*mesh.shape[::-1]) if mesh else f"{facts['n_cells']:,}"
        costs = f"{facts['seconds']:.3g} s | {wall:.3g} s | {peak:.2f} GB | {facts['products'] or ''}"
        lines.append(f"| {name} | {survey.n_stations:,} | {cells} | {costs} | {facts['noise'] / noise:.3f} |")
        print(lines[-1], flush=True)

    for stations, columns in GRAVITY:
        note("Gravity", *(largest := synthetic.draped(stations, columns)))
    remarks = [operator_errors(*largest[:2])]
    if with_million:
        note("Gravity", *synthetic.draped(*MILLION, bodies=BODIES * MILLION[0] // STATIONS_PER_BODIES))
        (_, inversion, _, whole), (_, longer_inversion, _, longer_whole) = curves["Gravity"][-2:]
        remarks.append(
            f"A million stations take {longer_whole / whole:.1f} times as long as 100,000 for the whole command, and "
            f"{longer_inversion / inversion:.1f} times for the inversion."
        )
    for kind, counts in SOUNDINGS.items():
        for survey in (geoinv.synth(kind, stations=count) for count in counts):
            note(kind.upper(), survey, None, survey.info()["true_noise"])
    write_section("scale", [*lines, "", *remarks])

    figure = Figure((9, 3.6), layout="constrained")
    for column, (axes, label) in enumerate(
        zip(figure.subplots(1, 2), ("Inversion (s)", "Peak memory (GB)"), strict=True), 1
    ):
        for name, points in curves.items():
            axes.loglog(*np.array(points)[:, [0, column]].T, "o-", label=name)
        axes.set(xlabel="Stations", ylabel=label)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
        axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(DOCS / "images" / "scale.png", dpi=90)


if __name__ == "__main__":
    main()
