"""The figure of a fit of intensity reduction."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from recurreg.plots.curves import COLOURS, GREY, panels


def plot_trajectories(paths: pd.DataFrame, per_row: int, axes: Any) -> Figure:
    """Draw each unit's intensity against its age. `paths` has `per_row` points for each row."""
    units = paths.groupby("id", sort=False, observed=True)
    grid = panels(axes, len(units), 1, height=1.7, sharex=True, sharey=True).ravel()
    for ax, (unit, path) in zip(grid, units, strict=True):
        ages, joins = path["age"].to_numpy(), np.arange(per_row, len(path), per_row)
        holes = joins[~np.isclose(ages[joins], ages[joins - 1], rtol=1e-9, atol=0)]
        ages, fitted, unrepaired = (
            np.insert(path[name].to_numpy(), holes, np.nan)
            for name in ("age", "intensity", "unrepaired")
        )
        ax.plot(ages, unrepaired, "--", color=GREY, lw=1, label="With minimal repairs")
        ax.plot(ages, fitted, color=COLOURS[0], lw=1.2, label="Fitted")
        failed = path[path["event"]]
        ax.plot(failed["age"], failed["intensity"], "o", color=COLOURS[1], ms=4.5, label="Failure")
        ax.set_title(f"Unit {unit}", loc="left", fontsize="medium", parse_math=False)
        ax.set_ylabel("Intensity")
    grid[0].set_ylim(0, 1.3 * paths.loc[paths["age"] > 0, "intensity"].max())
    grid[-1].set_xlabel("Age")
    grid[0].legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=3)
    return grid[0].figure
