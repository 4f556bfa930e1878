# Writes extensions.csv: coefficients that change with age, a frailty for each site, and
# concordance, from R's survival package. Run it from the top of the repository.
library(survival)
output <- NULL
record <- function(case, name, values) {
  output <<- rbind(output, data.frame(case, name, value = sprintf("%.12g", c(values))))
}
precise <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100, outer.max = 50)
cgd <- read.csv("datasets/cgd.csv")
cgd$treated <- as.numeric(cgd$treat == "rIFN-g")
cgd$site <- cgd$id %/% 2  # made up, since on the gap scale the real centres do not differ
cgd$w <- 1 + cgd$id %% 3 / 2
scales <- list(
  `andersen-gill` = "Surv(start, stop, event) ~",
  `pwp gap` = "Surv(stop - start, event) ~ strata(enum) +",
  egfrr = "Surv(stop - start, event) ~ I(enum - 1) +"
)
by_log <- function(x, t, ...) x * log(t)
late <- function(x, t, ...) x * (t > 100)
by_root <- function(x, t, ...) x * sqrt(t)
age_terms <- list(
  binary = list("treated + age + tt(treated)", by_log),
  continuous = list("treated + height + tt(height)", by_log),
  several = list("treated + weight + tt(treated) + tt(weight) + strata(sex)", list(by_root, late))
)
# With the rows split at every event, a product with the time is an ordinary covariate.
split <- survSplit(Surv(start, stop, event) ~ ., cgd, cut = sort(unique(cgd$stop[cgd$event == 1])))
split$age_now <- split$stop

for (model in names(scales)) for (ties in c("breslow", "efron")) {
  for (terms in names(age_terms)) {
    formula <- as.formula(paste(scales[[model]], age_terms[[terms]][[1]]))
    fit <- coxph(formula, cgd, weights = w, cluster = id, tt = age_terms[[terms]][[2]],
                 ties = ties, control = precise)
    if (model == "andersen-gill" && terms == "several") {
      # On (start, stop] rows with strata, tt() in survival 3.5-3 disagrees with the split rows.
      fit <- coxph(Surv(start, stop, event) ~ treated + weight + by_root(treated, age_now) +
                     late(weight, age_now) + strata(sex), split, weights = w, cluster = id,
                   ties = ties, control = precise)
    }
    case <- paste("tt", terms, model, ties)
    record(case, "params", coef(fit))
    record(case, "bse", sqrt(diag(fit$naive.var)))
    record(case, "clustered", sqrt(diag(fit$var)))
    record(case, "llf", fit$loglik[2])
  }

  # R's own search for the variance stops early, so its integrated likelihood is maximised here.
  with_variance <- function(variance) {
    text <- sprintf("treated + age + frailty(site, theta = %.15g, sparse = FALSE)", variance)
    coxph(as.formula(paste(scales[[model]], text)), cgd, ties = ties, control = precise)
  }
  best <- optimize(function(v) with_variance(v)$history[[1]]$c.loglik, c(1e-4, 2),
                   maximum = TRUE, tol = 1e-9)
  fit <- with_variance(best$maximum)
  case <- paste("site", model, ties)
  n_sites <- length(unique(cgd$site))
  record(case, "params", c(head(coef(fit), -n_sites), best$maximum))
  record(case, "llf", best$objective)
  record(case, "frailties", head(exp(tail(coef(fit), n_sites)), 5))
  record(case, "concordance", concordance(fit)$concordance)
}

for (model in names(scales)) {
  formula <- as.formula(paste(scales[[model]], "treated + age"))
  stratified <- update(formula, . ~ . + strata(sex))
  fits <- list(
    plain = coxph(formula, cgd, ties = "breslow", control = precise),
    clustered = coxph(stratified, cgd, weights = w, cluster = id, ties = "breslow",
                      control = precise)
  )
  for (name in names(fits)) {
    found <- concordance(fits[[name]])
    counts <- colSums(rbind(found$count))
    record(paste("concordance", model), name, c(found$concordance, sqrt(found$var), counts[1:3]))
  }
}
is_early <- cgd$id <= 80
fit <- coxph(Surv(start, stop, event) ~ treated + age, cgd[is_early, ], ties = "breslow")
found <- concordance(fit, newdata = cgd[!is_early, ])
record("concordance andersen-gill", "held out", c(found$concordance, sqrt(found$var)))

fit <- coxph(Surv(stop, event) ~ rx + number + size + strata(enum), bladder, cluster = id,
             ties = "breslow", control = precise)
found <- concordance(fit)
record("concordance wlw", "clustered", c(found$concordance, sqrt(found$var)))

# A curve for one patient: the baseline, once the covariates are measured from that patient's.
split$taller <- split$height - 120
fit <- coxph(Surv(start, stop, event) ~ I(treated - 1) + taller + I(taller * log(age_now)), split,
             ties = "breslow", control = precise)
curve <- survfit(fit, data.frame(treated = 1, taller = 0, age_now = 1))
at <- findInterval(c(50, 200, 350), curve$time)
record("tt curve", "hazard", curve$cumhaz[at])
record("tt curve", "se", curve$std.err[at])
write.csv(output, "tests/reference/extensions.csv", row.names = FALSE, quote = FALSE)
