"""The compiled code that is kept on disk, and what happens when numba cannot do as asked."""

import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import caching, cpu, event

import recurreg as rr
from recurreg.numerics.compiled import compiled, part

PACKAGE = Path(rr.__file__).parent
USER = "from recurreg.planning.user import answer; print(answer())"


def test_kept_code_is_dropped_when_what_it_calls_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kept"))
    package = tmp_path / "recurreg"
    for folder in ("numerics", "simulation", "planning"):
        (package / folder).mkdir(parents=True)
    (package / "__init__.py").touch()
    shutil.copy(PACKAGE / "numerics/compiled.py", package / "numerics")
    imports = "from recurreg.numerics.compiled import compiled, part\n"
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
    with event.install_recorder("numba:compile") as compilations:
        assert doubling()(4) == 8
    assert not compilations.buffer


def test_it_runs_on_a_full_disk(tmp_path, monkeypatch):
    def no_space(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", no_space)
    with event.install_recorder("numba:compile") as compilations:
        assert doubling()(4) == 8
    assert len(compilations.buffer) == 2  # one start and one end
    (index,) = tmp_path.rglob("*.nbi")
    assert b".nbc" not in index.read_bytes()


@part
def twice(number):
    return 2 * number


@compiled
def double_first(values):
    values[0] = twice(values[0])


def doubling_in_place():
    def through_both_kinds(values):
        double_first(values)

    return compiled(through_both_kinds)


@pytest.mark.parametrize("option", ["_nrt", "no_cfunc_wrapper"])
def test_it_runs_when_numba_drops_an_undocumented_option(tmp_path, monkeypatch, option):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (owner,) = (each for each in cpu.CPUTargetOptions.__mro__ if option in vars(each))
    monkeypatch.delattr(owner, option)
    with pytest.raises(KeyError, match=option):
        numba.njit(lambda: 1, **{option: False})()
    values = np.ones(1)
    doubling_in_place()(values)
    assert values[0] == 2
    assert list(tmp_path.rglob("*.nbc"))


def test_it_runs_when_the_cache_of_numba_is_broken(monkeypatch):
    monkeypatch.delattr(caching.Cache, "_load_overload")
    assert doubling()(4) == 8


def test_code_that_fails_is_not_run_again(tmp_path, monkeypatch):
    def count_and_fail(calls):
        calls[0] += 1
        raise ValueError("failed")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    calls = np.zeros(1)
    with pytest.raises(ValueError, match="failed"):
        compiled(count_and_fail)(calls)
    assert calls[0] == 1
