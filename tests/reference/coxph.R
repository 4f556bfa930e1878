# Writes awkward.csv, a simulated fleet with every awkward kind of row, and coxph.csv, what R's
# survival package makes of it and of the bundled data. Run from the repository root:
#     Rscript tests/reference/coxph.R
# EGFRR is a Cox model on the time since the last event, with a(j) as a covariate. Both are
# worked out here, so that no number in the output has passed through recurreg.
library(survival)
folder <- file.path("tests", "reference")

# Whole-number times give ties; units enter late, pause, and fail twice at one time.
awkward_unit <- function(id) {
  now <- if (runif(1) < 0.2) sample(8, 1) else 0
  fixed <- data.frame(brand = sample(c("a", "b", "c"), 1), site = sample(c("north", "south"), 1),
                      dealer = id %% 17)
  rows <- NULL
  for (row in seq_len(sample(7, 1))) {
    load <- round(rnorm(1), 2)
    again <- row > 1 && event == 1 && runif(1) < 0.12
    if (!again && row > 1 && runif(1) < 0.15) now <- now + sample(5, 1)
    stop <- if (again) now else now + ceiling(rexp(1, 0.08 * exp(0.4 * load + 0.15 * row)))
    event <- as.integer(again || runif(1) < 0.65)
    rows <- rbind(rows, data.frame(id, start = now, stop, event, load, fixed,
                                   weight = round(runif(1, 0.3, 3), 2),
                                   exposure = round(runif(1, 0.5, 2), 2)))
    now <- stop
  }
  rows
}
set.seed(1)
write.csv(do.call(rbind, lapply(1:120, awkward_unit)), file.path(folder, "awkward.csv"),
          row.names = FALSE, quote = FALSE)

# The rows must be in time order. A gap is at risk at age 0 itself, hence its entry at -1.
on_the_gap_scale <- function(rows) {
  rows$j <- ave(rows$event, rows$id, FUN = function(event) cumsum(event) - event + 1)
  origin <- ave(rows$stop * rows$event, rows$id, FUN = function(at) cummax(c(0, head(at, -1))))
  rows$entry <- ifelse(rows$start == origin, -1, rows$start - origin)
  rows$exit <- rows$stop - origin
  rows
}
bundled <- function(name) read.csv(file.path("datasets", paste0(name, ".csv")))
sets <- lapply(list(awkward = read.csv(file.path(folder, "awkward.csv")), cgd = bundled("cgd"),
                    bladder = bundled("bladder"), valve_seats = bundled("valve_seats"),
                    warranty = bundled("warranty")), on_the_gap_scale)

precise <- function(steps) coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = steps)
output <- NULL
record <- function(case, quantity, values) {
  output <<- rbind(output, data.frame(case, quantity, value = sprintf("%.13g", values)))
}

# `at` is the new row that the curve is for, at `times`.
run <- function(case, set, terms, at, times, weighted = FALSE, a = function(j) j - 1,
                residuals = FALSE) {
  rows <- sets[[set]]
  rows$a <- a(rows$j)
  at$a <- a(at$j)
  rows$case_weight <- if (weighted) rows$weight else 1
  formula <- as.formula(paste("Surv(entry, exit, event) ~ a +", terms))
  for (ties in c("breslow", "efron")) {
    name <- paste(case, ties)
    fit_with <- function(..., steps = 50) {
      do.call(coxph, list(formula, rows, weights = rows$case_weight, ties = ties, model = TRUE,
                          control = precise(steps), ...))
    }
    fit <- fit_with(robust = FALSE)
    by_unit <- fit_with(cluster = rows$id)
    # coxph's own robust score test, rscore, leaves any offset out of the null model.
    null <- fit_with(robust = FALSE, init = 0 * coef(fit), steps = 0)
    by_id <- as.matrix(resid(null, "score", collapse = rows$id, weighted = TRUE))
    robust_score <- colSums(by_id) %*% solve(crossprod(by_id), colSums(by_id))
    stopifnot(grepl("offset", terms) || abs(robust_score - by_unit$rscore) < 1e-8)
    curve <- summary(survfit(fit, at), times = times)
    record(name, "params", coef(fit))
    record(name, "covariance", vcov(fit))
    record(name, "loglike", fit$loglik)
    record(name, "tests", c(fit$wald.test, fit$score))
    record(name, "cumulative_hazard", curve$cumhaz)
    record(name, "cumulative_hazard_se", curve$std.chaz)
    record(name, "clustered_covariance", vcov(by_unit))
    record(name, "clustered_tests", c(by_unit$wald.test, robust_score))
    if (set == "awkward") {
      record(name, "dealer_bse", sqrt(diag(vcov(fit_with(cluster = rows$dealer)))))
    }
    if (residuals) record(name, "score_obs", t(head(resid(fit, "score", weighted = TRUE), 25)))
  }
}

zero <- data.frame(j = 1, load = 0, brand = "a", site = "north", exposure = 1)
third <- data.frame(j = 3, load = 0.7, brand = "c", site = "south", exposure = 1.5)
ages <- c(0, 1, 7, 20)
run("plain", "awkward", "load + brand", zero, ages, residuals = TRUE)
run("weights", "awkward", "load + brand", zero, ages, weighted = TRUE, residuals = TRUE)
run("strata", "awkward", "load + strata(site)", third, ages)
run("offset", "awkward", "load + offset(log(exposure))", third, ages)
run("interaction", "awkward", "load * brand", third, ages)
run("everything", "awkward", "load + brand + strata(site) + offset(log(exposure))", third, ages,
    weighted = TRUE, residuals = TRUE)
run("log", "awkward", "load", third, ages, a = log)
run("sqrt", "awkward", "load", third, ages, a = function(j) sqrt(j - 1))
run("first", "awkward", "load", third, ages, a = function(j) as.numeric(j > 1))
run("sequence", "awkward", "load", third, ages, a = function(j) c(0, 1, 1.5)[pmin(j, 3)])
run("function", "awkward", "load", third, ages, a = function(j) 1 - 1 / j)
run("cgd", "cgd", "treat + log(age)", data.frame(j = 1, treat = "placebo", age = 1), c(30, 300))
run("bladder", "bladder", "rx + number + size", data.frame(j = 2, rx = 1, number = 2, size = 1),
    c(3, 12, 36))
run("valve_seats", "valve_seats", "1", data.frame(j = 1), c(0, 100, 400, 600))
run("warranty", "warranty", "usage_rate + brand", data.frame(j = 1, usage_rate = 0, brand = "A"),
    c(100, 365))

for (ties in c("breslow", "efron")) {
  first <- coxph(Surv(entry, exit, event) ~ load + brand, subset(sets$awkward, j == 1),
                 ties = ties, control = precise(50))
  curve <- summary(survfit(first, third), times = ages[-1])
  name <- paste("plain", ties)
  record(name, "first_events_params", coef(first))
  record(name, "first_events_bse", sqrt(diag(vcov(first))))
  record(name, "first_events_hazard", curve$cumhaz)
  record(name, "first_events_hazard_se", curve$std.chaz)
}

write.csv(output, file.path(folder, "coxph.csv"), row.names = FALSE, quote = FALSE)
