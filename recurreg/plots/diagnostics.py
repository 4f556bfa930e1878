"""Figures of a fit's coefficients."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from scipy import stats

from recurreg.plots.curves import COLOURS, GREY, panels, plain


def plot_forest(table: pd.DataFrame, is_ratio: bool, alpha: float, ax: Any) -> Figure:
    """Draw a forest plot. The columns of `table` are the estimate and the ends of its interval."""
    ax = panels(ax, 1, 1, height=0.3 * len(table) + 0.2).item()
    estimate, lower, upper = (np.clip(table, 1e-4, 1e4) if is_ratio else table).to_numpy().T
    places = -np.arange(len(table))
    ax.axvline(float(is_ratio), color=GREY, lw=0.8)
    ax.hlines(places, lower, upper, color=COLOURS[0])
    ax.plot(estimate, places, "o", color=COLOURS[0])
    ax.set_yticks(places, [plain(name) for name in table.index])
    ax.set_ylim(places[-1] - 0.6, 0.6)
    if is_ratio:
        ax.set_xscale("log")
        decades = np.log10(np.divide(*ax.get_xlim()[::-1]))
        steps = [1.0] if decades > 3 else [1, 2, 5] if decades > 1 else [1, 1.5, 2, 3, 5, 7]
        ax.xaxis.set_major_locator(LogLocator(subs=steps))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    quantity = "Hazard or rate ratio" if is_ratio else "Extra events per unit of time"
    ax.set_xlabel(f"{quantity}, with {100 * (1 - alpha):g}% interval")
    return ax.figure


def plot_changing_effects(
    residuals: pd.DataFrame, fitted: pd.Series, age_name: str, alpha: float, axes: Any
) -> Figure:
    """Draw scaled Schoenfeld residuals against age, averaged in bins with equally many events."""
    n_panels = residuals.shape[1]
    n_columns = 1 if n_panels == 1 or axes is not None else 2
    grid = panels(axes, -(-n_panels // n_columns), n_columns, height=2.3).ravel()
    n_runs = int(np.clip(np.sqrt(len(residuals) / 3), 2, 15))
    run = np.searchsorted(residuals.index, residuals.index) * n_runs // len(residuals)
    ages, groups = residuals.index.to_series().groupby(run).median(), residuals.groupby(run)
    margins = stats.norm.isf(alpha / 2) * residuals.std() / np.sqrt(groups.count())
    for ax, name in zip(grid, residuals, strict=False):
        ax.axhline(fitted[name], color=GREY, lw=1, label="Fitted")
        label = f"Local, with {100 * (1 - alpha):g}% interval"
        ax.errorbar(
            ages, groups[name].mean(), margins[name], fmt="o", ms=4, color=COLOURS[0], label=label
        )
        ax.set_title(plain(name), loc="left", fontsize="medium")
        ax.set(xlabel=age_name, ylabel="Coefficient")
    grid[0].legend(loc="lower left", bbox_to_anchor=(0, 1.12), ncols=2, frameon=False)
    for ax in grid[n_panels:]:
        ax.remove()
    return grid[0].figure
