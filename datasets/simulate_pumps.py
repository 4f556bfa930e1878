"""Write pumps/: a simulated asset register and its work orders, untidy as real ones are.

Everything is invented. The pumps date from 2005 on, but the log begins in 2021. Failures follow a
power law in age, and repairs leave a pump as old as it was. Pumps at the coast fail 1.6 times as
often as those inland, and the plant at the coast sent in no work orders for the summer of 2023.
"""

from pathlib import Path

import numpy as np
import pandas as pd

N_PUMPS, FIRST_DAY, FREEZE = 240, pd.Timestamp("2021-01-01"), pd.Timestamp("2024-12-31")
SHAPE, SCALE_DAYS = 1.4, 600


def simulate_pumps() -> dict[str, bytes]:
    """Give the content of each file, by its name."""
    rng = np.random.default_rng(0)
    ages = np.sort(rng.integers(200, 7300, N_PUMPS))[::-1]
    makers = ["Aster", "Birch", "Cole", "Dunn"]
    pumps = pd.DataFrame(
        {
            "Tag": [f"P {number:03}" for number in range(1, N_PUMPS + 1)],
            "Commissioned": FREEZE - pd.to_timedelta(ages, "D"),
            "Plant": rng.choice(["inland", "coast"], N_PUMPS),
            "Maker": rng.choice(makers, N_PUMPS, p=[0.55, 0.42, 0.015, 0.015]),
        }
    )
    risk = np.where(pumps["Plant"] == "coast", 1.6, 1) / 4
    pump = np.repeat(np.arange(N_PUMPS), rng.poisson(risk * (ages / SCALE_DAYS) ** SHAPE))
    days = np.ceil(ages[pump] * rng.uniform(size=len(pump)) ** (1 / SHAPE))
    faults = pd.DataFrame({"pump": pump, "day": days, "Type": "Breakdown"})
    return_visits = faults.sample(frac=0.2, random_state=rng)
    return_visits["day"] += rng.integers(0, 3, len(return_visits))
    visited = rng.integers(N_PUMPS, size=500)
    inspections = pd.DataFrame(
        {"pump": visited, "day": ages[visited] - rng.integers(0, 1461, 500), "Type": "Inspection"}
    )
    jobs = pd.concat([faults, return_visits, inspections.query("day > 0")], ignore_index=True)
    of_pump = pumps.iloc[jobs["pump"]].reset_index(drop=True)
    orders = pd.DataFrame(
        {
            "Equipment": of_pump["Tag"],
            "Opened": of_pump["Commissioned"] + pd.to_timedelta(jobs["day"], "D"),
            "Type": jobs["Type"],
            "Amount": rng.lognormal(np.where(jobs["Type"] == "Breakdown", 6.5, 4), 0.6),
        }
    )
    is_lost = (of_pump["Plant"] == "coast") & orders["Opened"].between("2023-06-01", "2023-09-30")
    orders = orders[orders["Opened"].between(FIRST_DAY, FREEZE) & ~is_lost]
    orders = orders.sort_values("Opened", kind="stable", ignore_index=True)
    orders.insert(0, "Order", 70_001 + orders.index)
    retyped = orders.index % 40 == 7
    orders.loc[retyped, "Equipment"] = orders["Equipment"].str.lower().str.replace(" ", "")
    orders.loc[orders.index % 150 == 20, "Equipment"] = "SPARE"
    orders = pd.concat([orders, orders.iloc[[30, 300, 600]]]).sort_index(kind="stable")

    options = {"index": False, "lineterminator": "\n"}
    register = pumps.to_csv(sep=";", date_format="%d.%m.%Y", **options)
    log = orders.to_csv(float_format="${:,.2f}".format, date_format="%m/%d/%Y", **options)
    return {
        "register.csv": f"Asset register (simulated)\n\n{register}".encode(),
        "orders.csv": f"Work orders (simulated)\n{log}".encode(),
    }


if __name__ == "__main__":
    for name, content in simulate_pumps().items():
        (Path(__file__).with_name("pumps") / name).write_bytes(content)
