"""Fuzz the formula parser, or `load`, with atheris (``pip install atheris``).

    python benchmarks/fuzz.py formula -max_total_time=180
    python benchmarks/fuzz.py load -max_total_time=180

A finding is an error that is not recurreg's own, a formula that prints, or an input that takes
over 10 s of CPU time or 4 GB. Each kind is printed once, and the search goes on. Further
arguments go to libFuzzer. Every file is written in a temporary folder.
"""

import io
import json
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["recurreg", "formulaic"], enable_loader_override=False):
    import recurreg as rr
    from recurreg.core.storage.codec import Codec
    from recurreg.formula.parsing import parse

LEFT = "Recur(start, stop, event, id)"
WORDS = [
    *"()[]{}`'\"\\~+-*/:^|%.,=<>@#&\n\0 ",
    *["**", "<<", "%in%", "0", "1", "2", "999999999", "1e308", "x", "brand", "id", "np", "Q("],
    *["I(", "C(", "bs(", "cr(", "poly(", "scale(", "strata(", "offset(", "print(1)", "df=", LEFT],
]
LEAVES = ["x", "brand", "id", "0", "-1", "3", "999999999", "1e308", "'a'", "None", "np", "str"]
STEPS = [
    *(f"(@ {sign} @)" for sign in ["+", "-", "*", "/", "%", "**", "<<", ">", "in"]),
    *(f"{name}(@)" for name in ["center", "np.square", "exp10", "abs", "I", "Treatment", "print"]),
    *(f"{name}(@, @)" for name in ["C", "bs", "cr", "cc", "poly", "scale", "np.round", "Surv"]),
    *(f"(@).{name}(@)" for name in ["astype", "round", "where", "fillna", "isin", "clip"]),
    *["[@]", "[@, @]", "np.where(@, @, @)", "bs(@, knots=@, degree=@)", "poly(@, @, raw=True)"],
]
VALUES = [
    *[0, -1, 2, 10**5, 10**9, 10**30, 1e-300, 1e-9, 1e12, 1e308, True, None, "", "free", [], {}],
    *map(Codec({}).encode, [float("nan"), float("inf"), (10**9, 1), slice(0, 10**12), {"np": 1}]),
    {"type": "array", "dtype": "int64", "shape": [10**10, 0], "items": []},
]
OPTIONS = ["memory", "n_basis", "pool_from", "exponent", "bandwidth", "tau", "theta", "weights"]
FITS = [
    (rr.EGFRR, {"exponent": "free", "frailty": "gamma"}),
    (rr.PWP, {"pool_from": 3, "weights": "count"}),
    (rr.PenaHollander, {"age": "kijima2", "degree": "share"}),
    (rr.VirtualAge, {"memory": 2}),
    (rr.VirtualAge, {"baseline": "kernel", "bandwidth": 200}),
    (rr.AdditiveCompetingRisks, {}),
]


class TooSlow(BaseException):
    """Not an Exception, so that no handler of the package takes it for bad input."""


def too_slow(*_):
    raise TooSlow


def honest_files(path):
    rows = rr.datasets.load("warranty").rename(columns={"usage_rate": "x"})
    rows = rows.assign(count=2, share=0.5, part=rows["brand"].where(rows["event"] == 1))
    for model, options in FITS:
        left = f"{LEFT[:-1]}, cause=part)" if model is rr.AdditiveCompetingRisks else LEFT
        made = model.from_formula(f"{left} ~ center(x) + C(id % 2)", rows, **options)
        fit = made.fit("bootstrap", n_boot=3, seed=0, progress=False)
        for with_rows in (True, False):
            fit.save(path, rows=with_rows)
            yield path.read_text()


def expression(source, depth):
    if not (depth and source.ConsumeIntInRange(0, 3)):
        return source.PickValueInList(LEAVES)
    first, *rest = source.PickValueInList(STEPS).split("@")
    return first + "".join(expression(source, depth - 1) + each for each in rest)


def odd_formula(source):
    text = source.PickValueInList([f"{LEFT} ~ ", "Surv(", ""])
    while source.remaining_bytes():
        word = source.PickValueInList([*WORDS, None]) or source.ConsumeUnicode(3)
        text += word * source.PickValueInList([1] * 60 + [30, 3000])
    return text


def edit(document, source):
    """Make one change to a saved fit, and say what it was."""
    kind, value = source.ConsumeIntInRange(0, 7), source.PickValueInList(VALUES)
    if kind < 2:
        term = source.PickValueInList(["I({})", "offset({})", "strata({})", "{}:C(brand)"])
        document["design"]["values"][0] = ["start", "stop", "event", "id", "x", "brand"]
        document["formula"] = f"{LEFT} ~ {term.format(expression(source, 4))}"
        return document["formula"]
    if kind == 2:
        document["options"]["keys"].append(option := source.PickValueInList(OPTIONS))
        document["options"]["values"].append(value)
        return option, value
    owner, trail = document, [source.PickValueInList(["design", "state", "state", "rows", "rows"])]
    while isinstance(inner := owner[trail[-1]], list | dict) and inner:
        if not source.ConsumeIntInRange(0, 15):
            break
        places = range(len(inner)) if isinstance(inner, list) else inner
        places = [each for each in places if each not in ("type", "keys", "dtype")] or [*places]
        owner = inner
        trail.append(source.PickValueInList(places))
    owner[trail[-1]] = json.loads(json.dumps(value))
    return trail, value


def main(target, *flags):
    warnings.simplefilter("ignore")
    folder = tempfile.TemporaryDirectory()
    path, seen = Path(folder.name) / "fit.json", set()
    files = list(honest_files(path)) if target == "load" else []
    resource.setrlimit(resource.RLIMIT_DATA, (4 * 2**30,) * 2)
    signal.signal(signal.SIGVTALRM, too_slow)

    def attempt(data):
        source = atheris.FuzzedDataProvider(data)
        if files:
            document = json.loads(source.PickValueInList(files))
            case = document["model"], edit(document, source)
            path.write_text(json.dumps(document))
        else:
            case = odd_formula(source)
        signal.setitimer(signal.ITIMER_VIRTUAL, 10)
        try:
            with redirect_stdout(printed := io.StringIO()):
                try:
                    rr.load(path) if files else parse(case, ["x", "brand", "id"])
                except rr.RecurregError as error:
                    if files and isinstance(error.__cause__, MemoryError):
                        raise error.__cause__ from None
            assert not printed.getvalue()
        except (Exception, TooSlow) as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = [each for each in frames if "recurreg" in each.filename][-1:] or frames
            if (finding := (type(error).__name__, last[0].filename, last[0].lineno)) not in seen:
                seen.add(finding)
                print("FOUND", *finding, f"{case!r:.300}", flush=True)
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)

    settings = ["-seed=1", "-max_len=200", "-len_control=0", f"-artifact_prefix={folder.name}/"]
    atheris.Setup([__file__, *settings, "-rss_limit_mb=0", *flags], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
