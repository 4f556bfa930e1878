"""What is imported, and when. Each test needs a new process, so each asks several questions."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import recurreg as rr
from recurreg.models import MODELS

ON_DEMAND = {"numba", "llvmlite", "joblib", "scipy.signal", "dask", "distributed", "matplotlib"}
#: What pip writes as the command, in essence.
LAUNCHER = "import sys; from recurreg.cli.command import main; sys.exit(main())"

EVERY_FIT = """
import warnings
import recurreg as rr
from recurreg.models import MODELS

warnings.simplefilter("ignore")
rows = rr.datasets.load("bladder1").query("id < 50")
rows["cause"] = rows["stop"].mod(2).map({0: "even", 1: "odd"}).where(rows["event"] == 1)
deaths = "Recur(start, stop, event, id, terminal=death)"
left_sides = {
    rr.AdditiveCompetingRisks: "Recur(start, stop, event, id, cause=cause)",
    rr.GhoshLin: deaths,
    rr.JointFrailty: deaths,
    rr.PanelCounts: "Counts(start, stop, event, id)",
}
fits = [(model, {"n_events": 2} if model is rr.WLW else {}) for model in MODELS]
fits += [(rr.EGFRR, {"frailty": "gamma"}), (rr.MCF, {})]
for model, options in fits:
    left = left_sides.get(model, "Recur(start, stop, event, id)")
    right = "treatment" if model is rr.MCF else "number"
    print(model.from_formula(f"{left} ~ {right}", rows, **options).fit().summary())
assert warnings.filters[0] == ("ignore", None, Warning, None, 0), warnings.filters[0]
"""


def python(*arguments):
    """Run Python, and give what it printed and the modules that it imported."""
    path = os.pathsep.join([str(Path(rr.__file__).parents[1]), *sys.path])
    command = [sys.executable, "-X", "importtime", *map(str, arguments)]
    ended = subprocess.run(
        command, env={**os.environ, "PYTHONPATH": path}, capture_output=True, text=True, check=False
    )
    lines = ended.stderr.splitlines()
    assert ended.returncode == 0, [line for line in lines if not line.startswith("import time:")]
    # A package that import_module() loads is not listed, but the modules in it are.
    names = [line.rpartition("|")[2].strip().split(".") for line in lines]
    return ended.stdout, {".".join(name[:depth]) for name in names for depth in (1, 2)}


def test_no_small_fit_or_summary_loads_a_compiler_or_disturbs_the_warning_filters():
    text, modules = python("-c", EVERY_FIT)
    assert text.count("P>|z|") >= len(MODELS)
    assert "scipy.stats" in modules
    assert not ON_DEMAND & modules


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_the_help_and_the_version_load_no_library(tmp_path, flag):
    (tmp_path / "recurreg").write_text(LAUNCHER)
    for start in [tmp_path / "recurreg"], ["-m", "recurreg"]:
        text, modules = python(*start, flag)
        assert ("backtest" if flag == "--help" else rr.__version__) in text
        assert "argparse" in modules
        assert "numpy" not in modules


def test_the_command_fits_without_a_compiler_and_still_offers_the_whole_package(tmp_path, cgd):
    cgd.to_csv(tmp_path / "cgd.csv", index=False)
    (tmp_path / "recurreg").write_text(
        "from recurreg.cli.command import main\n"
        "assert main() == 0\n"
        "import recurreg as rr\n"
        "assert rr.datasets.load and rr.errors.DataError and not hasattr(rr, 'absent')\n"
        "from recurreg import *\n"
        "assert EGFRR is rr.models.EGFRR and set(rr.__all__) <= set(dir(rr))\n"
    )
    text, modules = python(tmp_path / "recurreg", "fit", tmp_path / "cgd.csv", "--terms", "treat")
    assert "treat[T.rIFN-g]" in text
    assert "pandas" in modules
    assert not ON_DEMAND & modules
