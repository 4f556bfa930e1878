"""Write warranty.csv: simulated claims in the image of Wang, Chen and Ye (2022), section 5.

The paper's data are not public. From it come the 69 cars, the two-year warranty, the estimates
used here as true values, and the share of cars with a claim (54 of 69), which sets the scale of
the baseline. Everything else is invented.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import recurreg as rr

N_CARS = 69
GAMMA, BETA = 0.867, 0.997


def simulate_warranty() -> pd.DataFrame:
    """Simulate the claims, in whole days since each car's sale."""
    rng = np.random.default_rng(2022)
    cars = pd.DataFrame(
        {
            "usage_rate": rng.gamma(4, 0.16, N_CARS).round(2),  # hundreds of km a day
            "brand": rng.choice(["A", "B", "C"], N_CARS),  # has no effect
        }
    )
    claims = rr.simulate(
        cars,
        baseline=stats.weibull_min(2, scale=570),
        gamma=GAMMA,
        beta={"usage_rate": BETA},
        end=rng.integers(365, 731, N_CARS),  # days from the sale to the data freeze
        max_events=5,
        seed=rng,
    )
    claims[["start", "stop"]] = np.ceil(claims[["start", "stop"]]).astype(int)
    return claims


if __name__ == "__main__":
    simulate_warranty().to_csv(Path(__file__).with_name("warranty.csv"), index=False)
