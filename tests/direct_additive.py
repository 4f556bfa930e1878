"""Slow transcriptions of Bordes, Dauxois and Joly (2010), with loops over time."""

from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag


def at_risk(rows, time):
    return ((rows["start"] < time) & (time <= rows["stop"])).to_numpy()


def kinds(rows):
    """Flag the events of each cause, and last those of none."""
    event, causes = rows["event"] == 1, sorted(rows["cause"].dropna().unique())
    flags = [*(rows["cause"].isin([each]) for each in causes), event & rows["cause"].isna()]
    return np.array(flags)


def plain(rows, columns):
    """Equation 10, and the covariance of Theorem 4.3 as its product of three matrices."""
    z, flags = rows[columns].to_numpy(), kinds(rows)
    size, n_events = len(columns), flags.sum()
    times, scatter = np.unique(rows[["start", "stop"]]), 0
    for before, time in pairwise(times):
        if (present := z[at_risk(rows, time)]).size:
            centred = present - present.mean(axis=0)
            scatter = scatter + (time - before) * centred.T @ centred
    alpha = flags[:-1].sum() / n_events
    shares, signs = [*[alpha] * len(flags[:-1]), 1 - alpha], [*[1] * len(flags[:-1]), -1]
    surprises = [
        np.array(
            [z[i] - z[at_risk(rows, rows["stop"].iloc[i])].mean(axis=0) for i in np.flatnonzero(f)]
        )
        for f in flags
    ]
    inverse = np.linalg.inv(scatter)
    beta = np.array([inverse @ s.sum(axis=0) / q for s, q in zip(surprises, shares, strict=True)])
    variance = alpha * (1 - alpha) / n_events
    xi = np.concatenate([k * variance * scatter @ b for k, b in zip(signs, beta, strict=True)])
    middle = np.block([[block_diag(*(s.T @ s for s in surprises)), xi[:, None]], [xi, variance]])
    last = -(beta * np.divide(signs, shares)[:, None]).reshape(-1, 1)
    outer = np.hstack([np.kron(np.diag(1 / np.array(shares)), inverse), last])
    assert outer.shape == (len(flags) * size, len(middle))
    return beta.ravel(), outer @ middle @ outer.T


def plain_hazards(rows, time):
    """Theorem 5.1, with each kind's own martingale variance."""
    flags, stop = kinds(rows), rows["stop"].to_numpy()
    alpha = flags[:-1].sum() / flags.sum()
    shares = np.array([*[alpha] * len(flags[:-1]), alpha - 1])
    jumps = [
        np.array([1 / at_risk(rows, t).sum() for t in stop[f & (stop <= time)]]) for f in flags
    ]
    hazards = np.array([each.sum() for each in jumps]) / abs(shares)
    own = np.diag([each @ each for each in jumps] / shares**2)
    return hazards, own - alpha * (1 - alpha) / flags.sum() * np.outer(*[hazards / shares] * 2)


def constrained_minimum(covariance, n_causes):
    """The matrix H of section 3.1, by the Lagrange multipliers of section 3.2."""
    size = len(covariance) // (n_causes + 1)
    constraints = np.kron(np.column_stack([np.eye(n_causes), np.ones(n_causes)]), np.eye(size))
    weighted = np.linalg.solve(covariance, constraints.T)
    return np.linalg.solve(constraints @ weighted, weighted.T)
