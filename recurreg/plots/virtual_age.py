"""The figures of a virtual-age fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from scipy import stats

from recurreg._base import Floats
from recurreg.errors import RecurregError
from recurreg.plots.curves import COLOURS, GREY, by_stratum, draw_curve, panels, shading

_EFFECT_LABEL = "{}: the share of the age that is removed"
_PROFILES = {"unsmoothed": ("Unsmoothed profile", "--"), "discrete": ("Discrete profile", ":")}
_MOST_POINTS = 2_000


def plot_profile(curves: pd.DataFrame, baseline: str, alpha: float | None, ax: Any) -> Figure:
    """Draw each profile log-likelihood in `curves`, less its maximum.

    With an `alpha`, also draw the cut-off of the profile-likelihood interval.
    """
    ((ax,),) = panels(ax, 1, 1)
    styles = {"loglike": (f"Profile of the fit ({baseline})", "-"), **_PROFILES}
    for colour, (name, (label, style)) in zip(COLOURS, styles.items(), strict=False):
        if name in curves:
            fall = (curves[name] - curves[name].max()).sort_index()
            ax.plot(fall.index, fall, style, color=colour, label=label)
    if alpha is not None:
        label = f"Cut-off of the {100 * (1 - alpha):g}% interval"
        ax.axhline(-stats.chi2.isf(alpha, 1) / 2, color=GREY, lw=1, label=label)
    ax.set(xlabel=_EFFECT_LABEL.format(curves.index.name), ylabel="Log-likelihood less its maximum")
    if curves.shape[1] == 1 and ax.get_ylim()[0] < -30:  # keep the peak readable
        ax.set_ylim(-30, 1.5)
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax.figure


def plot_bandwidths(paths: dict[str, pd.DataFrame], chosen: float | None, ax: Any) -> Figure:
    """Draw each estimated effect against the bandwidth, for each form of the kernel."""
    ((ax,),) = panels(ax, 1, 1)
    for colour, (form, path) in zip(COLOURS, paths.items(), strict=False):
        for style, name in zip(["o-", "s--"], path, strict=False):
            line = path[name].sort_index()
            ax.plot(line.index, line, style, color=colour, ms=4, lw=1, label=f"{name}, {form}")
    ax.axvline(chosen, color=GREY, lw=1, label="Bandwidth of the fit")
    ax.set(xscale="log", xlabel="Bandwidth", ylabel="Estimated effect")
    ax.set_ylim(min(ax.get_ylim()[0], -0.03), 1.03)
    ax.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 3, 5)),
        major_formatter=StrMethodFormatter("{x:g}"),
        minor_formatter=NullFormatter(),
    )
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, fontsize="small")
    return ax.figure


def plot_baseline(
    hazard: pd.DataFrame, cumulative: pd.DataFrame, alpha: float, axes: Any
) -> Figure:
    """Draw the baseline hazard and cumulative hazard side by side, a colour for each stratum."""
    ((left, right),) = panels(axes, 1, 2)
    for ax, label, table in [(left, "Hazard", hazard), (right, "Cumulative hazard", cumulative)]:
        strata = by_stratum(table)
        if len(strata) > len(COLOURS):
            raise RecurregError(
                f"{len(strata):,} strata are too many to draw. Plot some rows of baseline_hazard()."
            )
        for colour, (name, curve) in zip(COLOURS, strata, strict=False):
            draw_curve(ax, curve, colour, steps=False, label=name)
        # Intervals can become very wide where data are sparse, so they do not set the axis alone.
        top = min(np.nanmax(table["upper"]), 2 * np.nanmax(table["estimate"]))
        ax.set(xlabel="Virtual age", ylabel=label, xlim=(0, None))
        ax.set_ylim(0, 1.05 * top if 0 < top < np.inf else None)
    lines = [line for line in right.lines if line.get_label() and line.get_label()[0] != "_"]
    legend = right.legend(
        handles=lines, title=shading(alpha), loc="upper left", frameon=False, alignment="left"
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return left.figure


def plot_trajectories(
    paths: pd.DataFrame, per_row: int, marks: dict[str, pd.DataFrame], axes: Any
) -> Figure:
    """Draw each unit's virtual age and intensity against time, in a row of two panels.

    `paths` has `per_row` points for each row of the data. `marks` holds the points to mark, such as
    the failures, under their legend labels.
    """
    units = paths.groupby("id", sort=False, observed=True)
    grid = panels(axes, len(units), 2, height=1.7, sharex=True, sharey="col")
    for row, (unit, path) in zip(grid, units, strict=True):
        times = path["time"].to_numpy()
        holes = np.arange(per_row, len(path), per_row)
        holes = holes[~np.isclose(times[holes], times[holes - 1], rtol=1e-9, atol=0)]
        for ax, column in zip(row, ["virtual_age", "intensity"], strict=True):
            line = (np.insert(each, holes, np.nan) for each in (times, path[column].to_numpy()))
            ax.plot(*line, color=COLOURS[0], lw=1.2)
            for colour, shape, (label, at) in zip(COLOURS[1:], "ov", marks.items(), strict=False):
                if len(at):
                    own = at[at["id"] == unit]
                    ax.plot(own["time"], own[column], shape, color=colour, ms=4.5, label=label)
            ax.set_ylabel(column.replace("_", " ").capitalize())
        row[0].set_title(f"Unit {unit}", loc="left", fontsize="medium", parse_math=False)
    top = paths.loc[paths["virtual_age"] > 0, "intensity"].max()  # at age 0 it may be infinite
    if 0 < top < paths["intensity"].max() / 2:
        grid[0, 1].set_ylim(0, 1.1 * top)
    for ax in grid[-1]:
        ax.set_xlabel("Time")
        ax.locator_params("x", nbins=5)
    if any(map(len, marks.values())):
        grid[0, 1].legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    return grid[0, 0].figure


def plot_residuals(expected: Floats, observed: Floats, ax: Any) -> Figure:
    """Draw an exponential Q-Q plot of the residuals. Many points are thinned, but not the tail."""
    ((ax,),) = panels(ax, 1, 1)
    from_top = np.unique(np.geomspace(1, len(observed), 4 * _MOST_POINTS).astype(int))
    shown = np.s_[:] if len(observed) <= _MOST_POINTS else -from_top
    ax.axline((0, 0), slope=1, color=GREY, lw=1)
    ax.plot(expected[shown], observed[shown], "o", color=COLOURS[0], ms=3, alpha=0.7, mew=0)
    top = 1.05 * max(expected.max(), observed.max())
    ax.set(xlabel="Exponential quantile", ylabel="Rescaled gap", xlim=(0, top), ylim=(0, top))
    return ax.figure
