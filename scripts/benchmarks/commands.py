"""How long a user waits for `geoinv invert` on each example. Writes its table in docs/speed.md.

Times are in units of Python's import of the libraries that any run needs, so that they hold on other machines.
"""

import tempfile
from pathlib import Path

from timing import DOCS, best_times, command, duration, write_table

from geoinv.kinds import KINDS

UNIT = "import numpy, xarray, netCDF4, numba, scipy.linalg"


def measured(kind: str, folder: Path) -> str:
    invert = ("-m", "geoinv", "invert", DOCS.parent / "surveys" / f"{kind}.nc", "-o", folder / "result.nc")
    times, said = best_times(
        {
            "unit": lambda: command("-c", UNIT),
            "whole": lambda: command(*invert),
            "no report": lambda: command(*invert, "--no-report"),
            "dry": lambda: command(*invert, "--dry-run"),
            "first": lambda: command(*invert, env={"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)}),
        },
        rounds=2,
    )
    unit = times.pop("unit")
    units = " | ".join(f"{time / unit:.1f}" for time in times.values())
    remark = "" if "Compiling" in said["first"] else ", with nothing to compile"
    return f"| {KINDS[kind].title} | {duration(unit)} | {units}{remark} |"


def main() -> None:
    columns = ["Example", "One unit", "Whole command", "`--no-report`", "`--dry-run`", "First run, with the report"]
    with tempfile.TemporaryDirectory() as folder:
        write_table("commands", columns, (measured(kind, Path(folder)) for kind in KINDS))


if __name__ == "__main__":
    main()
