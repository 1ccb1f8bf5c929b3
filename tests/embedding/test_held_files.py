"""Files that another program has open."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import geoinv
from geoinv import InputError, files

HOLDER = "import netCDF4, sys; file = netCDF4.Dataset(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"


@pytest.mark.skipif(sys.platform == "win32", reason="whether HDF5 locks a file there depends on its version")
def test_a_result_that_is_held_for_writing(run, stored):
    path = Path(shutil.copy(stored / "mt-result.nc", "held.nc"))
    result = geoinv.load(path)
    with subprocess.Popen(
        [sys.executable, "-c", HOLDER, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        for attempt in (geoinv.load, result.save, lambda path: geoinv.read(path, "gravity")):
            with pytest.raises(InputError, match="another program has this file open for writing"):
                attempt(path)
        refusal = run("invert", stored / "mt-survey.nc", "-o", path, status=2).stderr
        assert "another program" in refusal and "Warning" not in refusal
    assert geoinv.load(result.save(path)).model.equals(result.model)


@pytest.mark.parametrize("refusals", [2, 100])
def test_windows_refuses_to_replace_an_open_file(tmp_path, stored, monkeypatch, refusals):
    path, attempts = tmp_path / "model.csv", []
    path.write_text("earlier")

    def replace(source, target, real=Path.replace):
        attempts.append(target)
        if len(attempts) <= refusals:
            raise PermissionError(13, "Access is denied")
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(files, "_RETRY_SECONDS", (0, 0, 0))
    result = geoinv.load(stored / "mt-result.nc")
    if refusals == 2:  # as by a virus scanner
        geoinv.export(result, path)
        assert "resistivity" in path.read_text()
    else:
        with pytest.raises(InputError, match="another program has this file open"):
            geoinv.export(result, path)
        assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_windows_refuses_to_read_a_file_that_is_not_shared(write, monkeypatch):
    def refuse(*arguments, **options):
        raise PermissionError(13, "Permission denied")

    path = write("period,rho,phase\n1,10,45\n", "open in a spreadsheet.csv")
    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(InputError, match="another program has this file open"):
        geoinv.read(path, "mt")
