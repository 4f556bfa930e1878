import numpy as np

import recurreg as rr


def inspected(**options):
    """Simulate 30 units, each of which is inspected at the ages 1, 2 and 3."""
    rng, (unit, start) = np.random.default_rng(0), np.divmod(np.arange(90), 3)
    counts = rng.poisson(rng.gamma(2, 1, 30)[unit] * (1 + start))
    rows = {"id": unit, "start": start, "stop": start + 1, "count": counts, "x": unit % 2}
    return rr.PanelCounts.from_formula("Counts(start, stop, count, id) ~ x", rows, **options)


CASES = {rr.PanelCounts: inspected}
