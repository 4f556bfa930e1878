"""Write exports/: a simulated sales list and claims export, untidy as real ones are.

Everything is invented: heat pumps with a two-year warranty, whose repairs remove 40% of the age
gained since the last.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import recurreg as rr

N_PUMPS, FIRST_SALE, FREEZE = 1_500, pd.Timestamp("2023-01-01"), pd.Timestamp("2025-12-31")
WARRANTY_DAYS = 730


def simulate_exports() -> dict[str, bytes]:
    """Give the content of each file, by its name."""
    rng = np.random.default_rng(0)
    days = rng.integers((FREEZE - FIRST_SALE).days, size=N_PUMPS)
    sales = pd.DataFrame(
        {
            "Serial": [f"{number:06}" for number in range(1, N_PUMPS + 1)],
            "Installed": FIRST_SALE + pd.to_timedelta(np.sort(days), "D"),
            "Model": rng.choice(["Alpine", "Côte"], N_PUMPS),
            "Hours": rng.gamma(9, 1, N_PUMPS).round(1),
        }
    )
    rows = rr.simulate(
        sales.assign(is_alpine=1.0 * (sales["Model"] == "Alpine"), extra=sales["Hours"] - 9),
        baseline=lambda age: (age / 700) ** 2.2,
        theta=0.4,
        beta={"is_alpine": 0.4, "extra": 0.08},
        end=np.minimum((FREEZE - sales["Installed"]).dt.days, WARRANTY_DAYS + 20),
        seed=rng,
    ).query("event == 1")
    claims = pd.DataFrame(
        {
            "serial": rows["Serial"],
            "date": rows["Installed"] + pd.to_timedelta(np.ceil(rows["stop"]), "D"),
            "amount": rng.lognormal(5.8, 0.7, len(rows)).round(2),
        }
    )
    slips = [claims[:4], claims[4:7].assign(serial="999999"), claims[7:9].assign(date=FIRST_SALE)]
    claims = pd.concat([claims, *slips]).sort_values("date", kind="stable")
    options = {"index": False, "lineterminator": "\n"}
    table = sales.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y", **options)
    log = claims.to_csv(float_format="{:,.2f}".format, date_format="%m/%d/%Y", **options)
    return {
        "sales.csv": f"Heat pumps sold (simulated)\n\n{table}".encode("utf-8-sig"),
        "claims.csv": f"Warranty claims (simulated)\n{log}".encode(),
    }


if __name__ == "__main__":
    for name, content in simulate_exports().items():
        (Path(__file__).with_name("exports") / name).write_bytes(content)
