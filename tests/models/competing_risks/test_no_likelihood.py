import json

import numpy as np

import recurreg as rr
from recurreg.cli.command import main

FORMULA = "Surv(time, event, cause=mode) ~ z"


def test_the_loss_does_not_pass_for_a_likelihood(tmp_path, capsys):
    drives = rr.datasets.load("drives").eval("z = id % 2")
    drives.to_csv(rows := tmp_path / "drives.csv", index=False)
    saved = tmp_path / "fit.json"
    assert (
        main(
            [
                "fit",
                str(rows),
                FORMULA,
                "--model",
                "competing-risks",
                "--json",
                "--save",
                str(saved),
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["llf"] is None
    assert np.isnan(rr.load(saved).llf)
