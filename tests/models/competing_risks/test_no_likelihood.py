import json

import pytest

import recurreg as rr
from recurreg.cli.command import main

FORMULA = "Surv(time, event, cause=mode) ~ z"


def test_the_loss_does_not_pass_for_a_likelihood(tmp_path, capsys):
    drives = rr.datasets.load("drives").eval("z = id % 2")
    drives.to_csv(rows := tmp_path / "drives.csv", index=False)
    saved = tmp_path / "fit.json"
    flags = ["--model", "competing-risks", "--json", "--save", str(saved)]
    assert main(["fit", str(rows), FORMULA, *flags]) == 0
    assert json.loads(capsys.readouterr().out)["llf"] is None
    with pytest.raises(rr.RecurregError, match="no AIC, BIC, log-likelihood"):
        _ = rr.load(saved).llf
