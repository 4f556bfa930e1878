# Writes counts.csv: negative binomial and Wei-Lin-Weissfeld fits of the bundled cgd data.
# Run it from the top of the repository. It needs survival, MASS and sandwich.
library(survival)
library(MASS)
library(sandwich)

rows <- read.csv("datasets/cgd.csv")
rows$active <- as.numeric(rows$treat != "placebo")
rows$w <- 1 + rows$id %% 3
rows$late <- as.numeric(rows$start > 100)  # a covariate that changes within a unit
found <- list()
keep <- function(model, quantity, values) {
  found[[length(found) + 1]] <<- data.frame(model, quantity, value = sprintf("%.12g", values))
}

units <- rows[!duplicated(rows$id), ]
units$n <- c(tapply(rows$event, rows$id, sum)[as.character(units$id)])
units$time <- c(tapply(rows$stop - rows$start, rows$id, sum)[as.character(units$id)])
fit <- glm.nb(n ~ active + age + offset(log(time)), units,
              control = glm.control(epsilon = 1e-13, maxit = 200))
keep("nb", "params", c(coef(fit), 1 / fit$theta))
keep("nb", "glm", c(sqrt(diag(vcov(fit))), fit$SE.theta / fit$theta^2))
keep("nb", "cluster", sqrt(diag(sandwich(fit))))
keep("nb", "llf", logLik(fit))

# Event k's stratum has all of a unit's rows up to the one that ends with that event.
awaited <- ave(rows$event, rows$id, FUN = function(event) cumsum(event) - event + 1)
long <- do.call(rbind, lapply(1:3, function(k) {
  transform(rows, k = k, event = event * (awaited == k))[awaited <= k, ]
}))
marginal <- function(model, fit) {
  keep(model, "params", coef(fit))
  keep(model, "bse", sqrt(diag(vcov(fit))))
  keep(model, "llf", fit$loglik[2])
}
exact <- coxph.control(eps = 1e-11)
marginal("efron", coxph(Surv(start, stop, event) ~ active + age + strata(k), long,
                        cluster = id, control = exact))
marginal("awkward", coxph(
  Surv(start, stop, event) ~ active + late + offset(age / 50) + strata(k, inherit), long,
  cluster = center, weights = w, ties = "breslow", control = exact
))
marginal("by_event", coxph(
  Surv(start, stop, event) ~ I(active * (k == 1)) + I(active * (k == 2)) + I(active * (k == 3)) +
    strata(k), long, cluster = id, ties = "breslow", control = exact
))
write.csv(do.call(rbind, found), "tests/reference/counts.csv", row.names = FALSE, quote = FALSE)
