"""The arithmetic reduction of intensity, coded directly from its definition."""

import numpy as np


def hazard(age, shape, scale):
    return shape / scale * (age / scale) ** (shape - 1)


def reduction(failures, rho, shape, scale, memory):
    latest = failures[::-1][: int(min(memory, len(failures)))]
    return rho * sum((1 - rho) ** i * hazard(age, shape, scale) for i, age in enumerate(latest))


def loglike_by_unit(rows, rho, beta, shape, scale, memory):
    """Take rows of id, start, stop, event and x, in time order."""
    terms, failures = {}, {}
    for unit, start, stop, event, x in rows:
        less = reduction(failures.setdefault(unit, []), rho, shape, scale, memory)
        area = (stop / scale) ** shape - (start / scale) ** shape - less * (stop - start)
        terms[unit] = terms.get(unit, 0) - np.exp(beta * x) * area
        if event:
            terms[unit] += beta * x + np.log(hazard(stop, shape, scale) - less)
            failures[unit].append(stop)
    return np.array(list(terms.values()))


def failures_between(start, stop, past, risk, rho, shape, scale, memory, rng):
    """Draw one unit's failures after those in its `past`, by thinning those of minimal repair."""
    low, high = (start / scale) ** shape, (stop / scale) ** shape
    levels = np.sort(rng.uniform(low, high, rng.poisson(risk * (high - low))))
    failures = list(past)
    for age in scale * levels ** (1 / shape):
        less = reduction(failures, rho, shape, scale, memory)
        if rng.random() > less / hazard(age, shape, scale):
            failures.append(age)
    return failures[len(past) :]


def expected_failures(rows, rho, beta, shape, scale, memory):
    """Integrate the intensity along a frame of rows in time order."""
    total, failures = 0, {}
    for row in rows.itertuples():
        less = reduction(failures.setdefault(row.id, []), rho, shape, scale, memory)
        area = (row.stop**shape - row.start**shape) / scale**shape - less * (row.stop - row.start)
        total += np.exp(beta * row.x) * area
        failures[row.id] += [row.stop] * row.event
    return total
