"""From a field file to a saved model, start-up included, beside the peers' scripts. Writes its table in docs/speed.md.

The jobs are those of `run.py`. Neither side draws a picture, and both have compiled their code in an earlier run.
"""

import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from timing import best_times, command, duration, write_table

HERE = Path(__file__).parent
# For each kind: its title, its peer, and the settings that give geoinv cells like the peer's.
JOBS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "gravity": ("Gravity", "SimPEG", {"cell_size": 25, "depth": 600}),
    "crosshole": ("Crosshole", "pyGIMLi", {"cell_size": 1}),
    "mt": ("One MT sounding", "pyGIMLi", {"layers": 60}),
    "fdem": ("One FDEM sounding", "SimPEG", {"layers": 30, "in_phase": True}),
}


def as_flags(settings: dict[str, Any]) -> Iterator[Any]:
    for name, value in settings.items():
        yield "--" + name.replace("_", "-")
        if value is not True:
            yield value


def measured(kind: str, folder: Path) -> str:
    title, peer, settings = JOBS[kind]
    data, survey, result = (str(folder / name) for name in (f"{kind}.csv", "survey.nc", "result.nc"))
    import_module(f"peers.{kind}").write_data(Path(data))
    script = f"import geoinv; geoinv.invert(geoinv.read({data!r}, kind={kind!r}), **{settings}).save({result!r})"

    def two_commands() -> None:
        command("-m", "geoinv", "import", kind, data, "-o", survey)
        command("-m", "geoinv", "invert", survey, "-o", result, "--no-report", *as_flags(settings))

    times, _ = best_times(
        {
            "script": lambda: command("-c", script),
            "commands": two_commands,
            "peer": lambda: command("-m", f"peers.{kind}", data, folder / "model.txt", cwd=HERE),
        },
        rounds=2,
    )
    ours = f"{duration(times['script'])} | {duration(times['commands'])}"
    return f"| {title} | {ours} | {peer} {duration(times['peer'])} | {times['peer'] / times['script']:.2g} |"


def main() -> None:
    columns = ["Job", "geoinv's script", "`import` and `invert`", "The peer's script", "Ratio of the scripts"]
    with tempfile.TemporaryDirectory() as folder:
        write_table("whole process", columns, (measured(kind, Path(folder)) for kind in JOBS))


if __name__ == "__main__":
    main()
