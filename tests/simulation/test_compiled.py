"""The compiled code that is kept on disk."""

import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

import recurreg as rr
from recurreg.simulation.compiled import compiled

PACKAGE = Path(rr.__file__).parent
USER = "from recurreg.planning.user import answer; print(answer())"


def test_kept_code_is_dropped_when_what_it_calls_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kept"))
    package = tmp_path / "recurreg"
    for folder in ("simulation", "planning"):
        (package / folder).mkdir(parents=True)
    (package / "__init__.py").touch()
    shutil.copy(PACKAGE / "simulation/compiled.py", package / "simulation")
    imports = "from recurreg.simulation.compiled import compiled, part\n"
    (package / "planning/user.py").write_text(
        f"{imports}from recurreg.simulation.used import value\n"
        "@compiled\ndef answer(): return value()"
    )

    def answer(value):
        (package / "simulation/used.py").write_text(f"{imports}@part\ndef value(): return {value}")
        return int(subprocess.check_output([sys.executable, "-B", "-c", USER], cwd=tmp_path))

    assert answer(1) == 1
    assert list(tmp_path.rglob("*.nbc"))
    assert answer(2) == 2


def test_it_runs_with_nowhere_to_keep_it():
    without_a_file = eval("lambda number: 2 * number")
    assert compiled(without_a_file)(4) == 8


def doubling():
    def double(number):
        return 2 * number

    return compiled(double)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    doubling()(1)
    (kept,) = tmp_path.rglob(f"*.{suffix}")
    kept.write_bytes(kept.read_bytes()[:30])
    assert doubling()(4) == 8
    assert (again := doubling())(4) == 8
    assert again.stats.cache_hits


def test_it_runs_on_a_full_disk(tmp_path, monkeypatch):
    def no_space(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", no_space)
    assert doubling()(4) == 8
    assert not list(tmp_path.rglob("*.nbi"))
