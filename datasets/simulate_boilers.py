"""Write boilers/: a simulated sales list and claims export, with seasons and late claims.

Everything is invented. The boilers have a five-year warranty, and about 4% of them are removed each
year. Their failure rate rises with age, and repairs leave a boiler as old as it was. A Birch fails
1.5 times as often as an Aster, twice the power multiplies the rate by 1.41, and boilers also differ
by a gamma frailty of variance 0.5. The whole fleet fails 3.3 times as often in mid-January as in
mid-July, each month has a swing of its own, and a cold spell doubled the rate in February 2023.
Half of the claims are entered within 25 days, and the export lacks those not entered by its date.
"""

from pathlib import Path

import numpy as np
import pandas as pd

N_BOILERS, FIRST_SALE, FREEZE = 1_500, pd.Timestamp("2019-01-01"), pd.Timestamp("2025-12-31")
WARRANTY_DAYS, YEAR = 1826, 365.25


def simulate_boilers() -> dict[str, bytes]:
    """Give the content of each file, by its name."""
    rng, days = np.random.default_rng(0), pd.date_range(FIRST_SALE, FREEZE)
    sold = np.sort(rng.integers(len(days) - 1, size=N_BOILERS))
    life = np.ceil(rng.exponential(25 * YEAR, N_BOILERS))
    sales = pd.DataFrame(
        {
            "Serial": [f"B{number:04}" for number in range(1, N_BOILERS + 1)],
            "Installed": days[sold],
            "Removed": FIRST_SALE + pd.to_timedelta(np.minimum(sold + life, len(days)), "D"),
            "Model": rng.choice(["Aster", "Birch"], N_BOILERS),
            "Power": rng.lognormal(np.log(24), 0.35, N_BOILERS).round(1),
        }
    )
    sales["Removed"] = sales["Removed"].where(sales["Removed"] <= FREEZE)

    month = np.asarray(12 * (days.year - FIRST_SALE.year) + days.month - 1)
    season = 0.6 * np.cos(2 * np.pi * (np.asarray(days.day_of_year) - 15) / YEAR)
    calendar = np.exp(season + rng.normal(0, 0.12, month[-1] + 1)[month])
    calendar[(days.year == 2023) & (days.month == 2)] *= 2
    risk = np.where(sales["Model"] == "Birch", 1.5, 1) * np.sqrt(sales["Power"].to_numpy() / 24)
    risk *= rng.gamma(2, 0.5, N_BOILERS)
    age = np.arange(len(days)) - sold[:, None]
    is_covered = (age > 0) & (age <= np.minimum(life, WARRANTY_DAYS)[:, None])
    rate = is_covered * risk[:, None] * calendar * (0.2 + 0.06 * age / YEAR) / YEAR
    day, boiler = np.nonzero(rng.uniform(size=rate.shape).T < rate.T)

    delay = np.floor(rng.lognormal(np.log(25), 0.7, len(day)))
    claims = pd.DataFrame(
        {
            "serial": sales["Serial"].to_numpy()[boiler],
            "date": days[day],
            "entered": days[day] + pd.to_timedelta(delay, "D"),
            "amount": rng.lognormal(5.8, 0.7, len(day)).round(2),
        }
    )
    claims = pd.concat([claims, claims[:4], claims[4:7].assign(serial="B9999")])
    claims = claims[claims["entered"] <= FREEZE].sort_values("entered", kind="stable")
    options = {"index": False, "lineterminator": "\n"}
    table = sales.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y", **options)
    log = claims.to_csv(float_format="{:,.2f}".format, date_format="%m/%d/%Y", **options)
    return {
        "sales.csv": f"Boilers sold (simulated)\n\n{table}".encode(),
        "claims.csv": f"Warranty claims (simulated)\n{log}".encode(),
    }


if __name__ == "__main__":
    for name, content in simulate_boilers().items():
        (Path(__file__).with_name("boilers") / name).write_bytes(content)
