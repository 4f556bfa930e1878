"""What an intensity fit concludes, and whether clustered errors or a frailty would change it.

Gamma compares gaps at the same age. A repair also sets the age back, and where the hazard falls
with age, that raises the failure rate whatever gamma is.
"""

import numpy as np
import pandas as pd
from scipy import stats

from recurreg._base import Floats
from recurreg.core import checks, records, sites, summary
from recurreg.core.frailty import at_zero
from recurreg.core.inference import likelihood_ratio, wald_intervals
from recurreg.core.rechecks import Caveat, Rechecks, Refit, attempt, may_have_frailty, unit_copies
from recurreg.core.report.meaning import multiplies
from recurreg.models.intensity.estimation import IntensityFit, clustered, estimate
from recurreg.numerics import early_rate, frailty
from recurreg.numerics.shared_frailty import covariance_of
from recurreg.tables import Panel, p_value

#: A smaller fall in the hazard is not worth a sentence, and rounded times alone can cause one.
_LEAST_FALL = 1.15


def panels(
    fit: IntensityFit, labels: summary.Labels, table: pd.DataFrame, tests: pd.DataFrame
) -> list[Panel]:
    """Lay out the facts, the coefficient `table`, the hazard ratios and the `tests`."""
    spec, term = fit.spec, fit.term
    left = {**summary.data_facts(fit, labels), "Ties": spec.ties.title()}
    right = {**spec.facts, **({"Exponent a(j)": str(term)} if term.names else {})}
    label = f"Log {'marginal' if spec.frailty else 'partial'} likelihood"
    found = [Panel.of_facts(left, right | summary.likelihood_facts(fit, label))]
    if spec.frailty:
        table.iloc[fit.frailty_place, 2:4] = np.nan  # 0 is a boundary, so z is no test
    if len(table):
        found.append(Panel.of_coefficients(table))
    if size := len(fit.coefficients):
        renamed = {"gamma": "rho = exp(gamma)"} if term.names else {}
        found.append(summary.ratio_panel(table.iloc[:size].rename(index=renamed)))
    if len(tests):
        tests = tests[["statistic", "df", "pvalue"]].set_axis(["chi2", "df", "P>chi2"], axis=1)
        found.append(Panel.of_numbers(tests, ["{:.3f}".format, "{:g}".format, p_value]))
    return found


def method_notes(fit: IntensityFit) -> list[str]:
    """Say how the intervals and the tests of the summary were made."""
    notes = [at_zero(fit)] if fit.is_on_boundary else []
    if fit.info.design.age_functions:
        notes.append(
            f"Each tt() term is multiplied by its function of the {fit.spec.age_name.lower()}. The "
            "covariate's own coefficient is its effect where that function is 0."
        )
    if fit.cov_type != "nonrobust":
        robust = "Wald test allows" if fit.spec.frailty else "Wald and score tests allow"
        notes.append(f"The {robust} for clustering; the likelihood ratio does not.")
    elif fit.spec.frailty:
        notes.append("The frailty variance has a profile-likelihood interval.")
    if fit.digest and fit.info.names and not fit.info.is_lifetimes:
        notes.append(
            "On Dask, the summary does not check whether a frailty would change a conclusion. To "
            "find out, fit a sample of the units in memory."
        )
    return notes


def sentences(fit: IntensityFit, ends: Floats) -> dict[str, str]:
    """Word the effect of earlier events, given the 95% intervals of the parameters."""
    term, falling, said = fit.term, _falling_hazard(fit), {}
    where = f", comparing units at the same {fit.spec.age_name.lower()}"
    for place, name in enumerate(term.names):
        if not term.exponent:
            subject = f"Against the first event, waiting for event {name[6:-1]}"
        elif str(term) != "j - 1":
            subject = f"Each step of {term}, where j counts the failures,"
        else:
            subject = "Each earlier event" if falling or fit.digest else "Each repair"
        said[name] = multiplies(subject, np.append(fit.params[place], ends[place]), where)
    said |= _changing_effects(fit, ends) | sites.sentences(fit, ends)
    is_checked = may_have_frailty(fit) and not fit.info.design.age_functions
    is_unchecked = not (is_checked or (fit.spec.frailty and fit.sites is None))
    if term.exponent and ends[0, 0] > 0 and is_unchecked and fit.info.n_units > 1:
        said["gamma"] += " Units that are prone to fail can look like poor repairs."
    return {"the hazard": falling, **said} if falling else said


def _changing_effects(fit: IntensityFit, ends: Floats) -> dict[str, str]:
    """Word each ``tt()`` coefficient, and each fixed effect that cannot be read without one."""
    said, age = {}, fit.spec.age_name.lower()
    for term in fit.info.design.age_functions:
        for name in fit.info.terms[term]:
            place = fit.info.names.index(name)
            values = np.append(fit.params[place], ends[place])
            size, low, high = summary.estimate_and_ends(values, as_ratio=False)
            verdict = "changes" if values[1] * values[2] > 0 else "is not shown to change"
            said[name] = (
                f"The effect in {name} {verdict} with the {age}: its log hazard ratio moves by "
                f"{size} (95% interval: {low} to {high}) for each rise of 1 in that function."
            )
            for own in (x for x in fit.info.covariate_names if _is_fixed_part(x, name)):
                said[own] = (
                    f"The coefficient of {own} is its effect only where the function in {name} is "
                    "0, so the two must be read together."
                )
    return said


def _is_fixed_part(name: str, varying: str) -> bool:
    """Tell whether a column is the one inside a ``tt()``, as x[T.b] is of tt(x, f)[T.b]."""
    covariate, bracket, level = name.partition("[T.")
    return varying.startswith(f"tt({covariate}, ") and varying.endswith(f"){bracket}{level}")


def _falling_hazard(fit: IntensityFit) -> str | None:
    """Word a warning if a repair makes a unit younger, and younger units fail more often."""
    spec = fit.spec
    if spec.age.name == "calendar" or fit.info.is_lifetimes or fit.digest or not fit.converged:
        return None
    if fit.info.design.age_functions:  # how the hazard changes then depends on the covariates
        return None
    data = fit.data
    is_repaired = data.complete(fit.problem.history().event_number) > 1
    rows = fit.problem.exposure().among(data.covariates.blanks.complete).only(is_repaired)
    logs = data.linear_predictor(fit.coefficients)
    logs = logs + fit.point.logs[data.frailty_groups[0]] if fit.point else logs
    risks = np.exp(logs - logs.max())
    found = early_rate.early_rate_ratio(
        rows.entry, rows.exit, rows.event, risks, data.weights, fit.index.codes
    )
    if found is None or found.z < 2 or found.ratio < _LEAST_FALL:
        return None
    age = np.format_float_positional(found.age, 3, fractional=False, trim="-")
    why = "Events cluster after repairs" + ("" if spec.frailty else ", or units differ")
    return (
        f"After a repair the failure rate falls with the {spec.age_name.lower()}: until that "
        f"is {age}, the rate is {found.ratio:.2f} times what it is later. {why}. So a repair "
        "that sets this age back leaves a unit more likely to fail soon, and the fit does not "
        "show that repairs help."
    )


def _clustered(fit: IntensityFit) -> Refit:
    covariance = fit.digest.clustered if fit.digest else None
    if covariance is None:
        at = fit.point or fit.evaluation()
        covariance = clustered(fit.data, at, fit.covariance, unit_copies(fit))
    return Refit(fit.params, wald_intervals(fit.params, covariance), fit.llf)


def _with_frailty(fit: IntensityFit) -> Refit | None:
    point = fit.problem.with_frailty().maximise(fit.params)
    if not 0 < point.variance < frailty.LARGEST_VARIANCE:
        return None
    params, covariance = np.append(point.params, point.variance), covariance_of(point)
    if fit.cov_type != "nonrobust":
        checks.require_whole_units(fit.data)
        covariance = clustered(fit.data, point, covariance)
    return Refit(params, wald_intervals(params, covariance), point.loglike, point.variance)


def _score_test(fit: IntensityFit) -> float:
    z = fit.problem.with_frailty().score_test(fit.params, records.from_rows(fit.plain).covariance)
    return float(stats.norm.sf(z))


def _frailty_without_gamma(fit: IntensityFit) -> Refit | None:
    return _with_frailty(estimate(fit.problem.with_exponent(None), "nonrobust"))


def _frailty_instead(
    fit: IntensityFit, found: list[Caveat], ends: Floats, alpha: float
) -> list[Caveat]:
    """Say so if a frailty could take the place of a rate that rises with each event.

    The two can be nearly the same model. The likelihood is then a ridge between them, and the
    Wald interval for gamma, which is taken at one end of the ridge, does not show it.
    """
    names = fit.term.names
    rising = [name for name, low in zip(names, ends[:, 0], strict=False) if low > 0]
    if not rising or any(set(rising) <= set(each.names) for each in found):
        return []
    if (instead := attempt(fit, _frailty_without_gamma)) is None:
        return []
    statistic = likelihood_ratio((attempt(fit, _with_frailty) or fit).llf, instead.llf)
    pvalue = stats.chi2.sf(statistic, len(names))
    text = (
        "The data cannot tell a rate that rises with each event from units that differ. With a "
        f"gamma frailty (variance {instead.frailty_variance:.2g}), a model in which earlier events "
        f"have no effect fits about as well (likelihood ratio for gamma = 0, p: {p_value(pvalue)})."
    )
    return [] if pvalue < alpha else [Caveat(rising, text)]


RECHECKS = Rechecks(_clustered, _with_frailty, _score_test, _frailty_instead)
