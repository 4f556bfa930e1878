import recurreg as rr


def marginal(**options):
    formula, rows = "Recur(start, stop, event, id) ~ rx + number", rr.datasets.load("bladder")
    return rr.WLW.from_formula(formula, rows, n_events=2, by_event=True, **options)


CASES = {rr.WLW: marginal}
