"""The estimators for events with deaths, evaluated slowly from their definitions.

Each one fills a table of units by times. Nothing here uses recurreg.
"""

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

RESPONSE = "Recur(start, stop, event, id, terminal=death)"


def tables(rows):
    """Give the distinct times, and units by times: at risk, events and deaths."""
    times, unit = np.unique(rows["stop"]), pd.factorize(rows["id"])[0]
    ends = rows["stop"].to_numpy()[:, None]
    inside = (rows["start"].to_numpy()[:, None] < times) & (times <= ends)
    marks = [inside, *((ends == times) * rows[[name]].to_numpy() for name in ("event", "death"))]
    owns = unit == np.arange(unit.max() + 1)[:, None]
    return times, *(owns @ (1.0 * each) for each in marks)


def marginal(rows, horizon):
    """Give each quantity at `horizon`, with each unit's influence on it."""
    times, *counts = tables(rows)
    at_risk, events, deaths = (each[:, times <= horizon] for each in counts)
    times, total = times[times <= horizon], at_risk.sum(axis=0)
    rate, hazard = events.sum(axis=0) / total, deaths.sum(axis=0) / total
    by_events, by_deaths = (events - at_risk * rate) / total, (deaths - at_risk * hazard) / total
    survival = np.cumprod(1 - hazard)
    before, is_later = np.append(1, survival[:-1]), times[:, None] < times

    def weighted(emphasis):
        jumps = emphasis * before * rate
        return jumps.sum(), by_events @ (emphasis * before) - by_deaths @ (is_later @ jumps)

    pieces = survival * np.diff(times, append=horizon)
    lived = times[0] + pieces.sum(), -by_deaths @ pieces[::-1].cumsum()[::-1]
    mean = weighted(1.0)
    ratio = mean[0] / lived[0]
    return {
        "curve": mean,
        "area": weighted(horizon - times),
        "time_alive": lived,
        "while_alive": (ratio, (mean[1] - ratio * lived[1]) / lived[0]),
        "survival": (survival[-1], -survival[-1] * by_deaths @ (1 / (1 - hazard))),
    }


def ghosh_lin(rows, columns, horizon, at, groups=None, clusters=None):
    """Give the coefficients and their covariance, and the mean at `at` with its standard error."""
    times, at_risk, events, deaths = tables(rows)
    units = rows.groupby("id", sort=False).last()
    x, ends = units[columns].to_numpy(float), units["stop"].to_numpy()[:, None]
    died, weights = deaths.any(axis=1)[:, None], at_risk.copy()
    labels = np.zeros(len(units)) if groups is None else units[groups].to_numpy()
    residuals = {}
    for label in set(labels):
        own = (labels == label)[:, None]
        exposed, censored = own * (at_risk - deaths), own * ~died * (ends == times)
        total = np.maximum(exposed.sum(axis=0), 1)
        hazard = censored.sum(axis=0) / total
        uncensored = np.append(1, np.cumprod(1 - hazard)[:-1])
        at_death = np.maximum(uncensored[np.searchsorted(times, ends)], 1e-300)
        weights += own * died * (ends < times) * uncensored / at_death
        residuals[label] = (censored - exposed * hazard) / total

    def parts(beta):
        risk = weights * np.exp(x @ beta)[:, None]
        return risk, x[:, None] - risk.T @ x / risk.sum(axis=0)[:, None]

    def score(beta):
        return np.einsum("it,itp->p", events, parts(beta)[1])

    beta = optimize.root(score, np.zeros(len(columns)), tol=1e-13).x
    (risk, centred), is_early = parts(beta), times <= horizon
    jumps = events.sum(axis=0) / risk.sum(axis=0)

    def influence(emphasis):
        found = ((events - risk * jumps) * emphasis).sum(axis=1)
        later = (risk * jumps * emphasis) @ (times[:, None] > times)
        for label, residual in residuals.items():
            found += residual @ (later * died * (ends <= times))[labels == label].sum(axis=0)
        return found

    information = np.einsum("it,itp,itq->pq", risk * jumps, centred, centred)
    on_beta = np.linalg.solve(information, [influence(each.T) for each in centred.T])
    slope = (jumps * is_early) @ (centred[0] - x[0] + at)
    on_mean = influence(is_early / risk.sum(axis=0)) + slope @ on_beta
    sums = pd.DataFrame(np.vstack([on_beta, on_mean]).T)
    sums = (sums if clusters is None else sums.groupby(units[clusters].to_numpy()).sum()).to_numpy()
    covariance, factor = sums.T @ sums, np.exp(np.dot(at, beta))
    return beta, covariance[:-1, :-1], factor * jumps @ is_early, factor * covariance[-1, -1] ** 0.5


def over_frailty(function, variance):
    """Average a function of the frailty by adaptive quadrature."""
    prior = stats.loggamma(1 / variance, loc=np.log(variance))
    constant = prior.logpdf(0) + 1 / variance

    def integrand(w):
        return function(np.exp(w)) * np.exp(constant + (w - np.exp(w)) / variance)

    low, high = prior.ppf(1e-13), prior.isf(1e-13) + 1
    return integrate.quad(integrand, low, high, points=[0], epsabs=0, epsrel=1e-11, limit=200)[0]


def joint_terms(rows, columns, params):
    """Give each unit's log-likelihood under Weibull baselines, allowing for late entry."""
    beta, gamma = np.reshape(params[: 2 * len(columns)], (2, -1))
    variance, alpha, shape, scale, death_shape, death_scale = params[2 * len(columns) :]
    terms = []
    for _, unit in rows.groupby("id", sort=False):
        start, stop, event, death = unit[["start", "stop", "event", "death"]].to_numpy().T
        risk, danger = np.exp([unit[columns].to_numpy() @ each for each in (beta, gamma)])
        due = risk @ ((stop / scale) ** shape - (start / scale) ** shape)
        hazard = danger @ np.diff((stop / death_scale) ** death_shape, prepend=0)
        before = danger[0] * (start[0] / death_scale) ** death_shape
        power = event.sum() + alpha * death.sum()

        def given(z, due=due, hazard=hazard, power=power):
            return z**power * np.exp(-z * due - z**alpha * hazard)

        term = np.log(over_frailty(given, variance))
        if before:
            term -= np.log(over_frailty(lambda z, b=before: np.exp(-(z**alpha) * b), variance))
        term += event @ np.log(risk * shape / stop * (stop / scale) ** shape)
        term += death @ np.log(danger * death_shape / stop * (stop / death_scale) ** death_shape)
        terms.append(term)
    return np.array(terms)


def entering_late(rows, entry):
    """Leave out what happened before each row's `entry`, and the units that did not reach it."""
    return rows.assign(start=np.maximum(rows["start"], entry))[rows["stop"] > entry]
