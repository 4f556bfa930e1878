"""The virtual-age formulas as the papers print them: loops and double sums, sharing no code."""

import numpy as np
from scipy.integrate import fixed_quad
from scipy.special import gammaln


def ages(rows, theta, theta_pm=0.0, memory=1):
    """Give the virtual age at each row's start and stop. Rows are in time order in each unit."""
    entry, exit = np.empty((2, len(rows)))
    pm = rows["pm"].to_numpy() if "pm" in rows else np.zeros(len(rows))
    start, stop, event = (rows[name].to_numpy() for name in ("start", "stop", "event"))
    for places in rows.groupby("id").indices.values():
        increments, last = [], 0.0
        for row in places:
            entry[row] = sum(increments) + start[row] - last
            exit[row] = sum(increments) + stop[row] - last
            if event[row] or pm[row]:
                increments.append(stop[row] - last)
                last, kept = stop[row], 1 - (theta if event[row] else theta_pm)
                for place in range(int(max(len(increments) - memory, 0)), len(increments)):
                    increments[place] *= kept
    return entry, exit


def loglike(rows, entry, exit, hazard, log_risk=0.0, variance=0.0, weights=1.0):
    """Sum the log intensities at events, less their integrals, with any frailty integrated out."""
    event, risk = rows["event"].to_numpy() == 1, np.exp(log_risk + np.zeros(len(rows)))
    weights = weights + np.zeros(len(rows))
    # Nodes crowd towards each entry, where a Weibull hazard may not be smooth.
    length = (exit - entry)[:, None]

    def integrand(u):
        at = entry[:, None] + length * u**4
        return hazard(at.ravel()).reshape(at.shape) * 4 * length * u**3

    expected = risk * fixed_quad(integrand, 0, 1, n=60)[0]
    total = weights[event] @ np.log(risk[event] * hazard(exit[event]))
    if not variance:
        return total - weights @ expected
    k = 1 / variance
    for places in rows.groupby("id").indices.values():
        n, a = event[places].sum(), expected[places].sum()
        own = gammaln(k + n) - gammaln(k) + k * np.log(k) - (k + n) * np.log(k + a)
        total += weights[places[0]] * own
    return total


def epanechnikov(u):
    return 0.75 * np.maximum(1 - u**2, 0)


def smoothed_profile(event, entry, exit, bandwidth, risk, double=False, second=None):
    """Equation 2.4 of the 2020 paper, or the form of its section 5."""
    at = exit[event]
    kernel = epanechnikov((at[:, None] - at) / bandwidth) / bandwidth
    if double:
        width = second or bandwidth
        low, high = (np.clip((at[:, None] - end) / width, -1, 1) for end in (exit, entry))
        hazard = kernel.sum(axis=1) / ((0.75 * (high - low) - (high**3 - low**3) / 4) @ risk)
    else:
        at_risk = ((entry < at[:, None] - 1e-9) | (entry == 0)) & (at[:, None] <= exit + 1e-9)
        hazard = kernel @ (1 / (at_risk @ risk))
    return np.log(risk[event] * hazard).sum()
