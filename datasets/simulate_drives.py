"""Write drives.csv: simulated lifetimes in the image of Bordes, Dauxois and Joly (2010), 6.2.

Their data are not public. From them come the 10,000 drives, the four years, and the expected
counts: 172 failures, in two modes as 119 to 19, a fifth of them masked. The rest is invented.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import recurreg as rr

N_DRIVES, YEARS, P_KNOWN = 10_000, 4, 0.8
SEED = 44  # the first whose counts are close to the paper's
BY_THE_END = -np.log1p(-172 / N_DRIVES) * np.array([119, 19]) / 138
HAZARDS = {
    1: lambda age: BY_THE_END[0] * (age / YEARS) ** 0.9,
    2: lambda age: BY_THE_END[1] * (age / YEARS) ** 2,
}


def simulate_drives() -> pd.DataFrame:
    """Simulate the lifetimes, in years to three decimals."""
    rows = rr.simulate(
        N_DRIVES, baseline=HAZARDS, p_known=P_KNOWN, end=YEARS, max_events=1, seed=SEED
    )
    return pd.DataFrame(
        {
            "id": rows["id"],
            "time": rows["stop"].round(3),
            "event": rows["event"],
            "mode": rows["cause"],
        }
    )


if __name__ == "__main__":
    simulate_drives().to_csv(Path(__file__).with_name("drives.csv"), index=False, float_format="%g")
