# Writes family.csv: what R's survival package makes of the rest of the intensity family.
# Run it from the top of the repository.
library(survival)
output <- NULL
record <- function(case, name, values) {
  output <<- rbind(output, data.frame(case, name, value = sprintf("%.12g", c(values))))
}
precise <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100, outer.max = 50)
sets <- list(cgd = "I(treat == 'rIFN-g') + age", bladder = "rx + number + size")
scales <- list(
  `andersen-gill` = "Surv(start, stop, event) ~",
  `pwp calendar` = "Surv(start, stop, event) ~ strata(enum) +",
  `pwp gap` = "Surv(stop - start, event) ~ strata(enum) +",
  egfrr = "Surv(stop - start, event) ~ I(enum - 1) +",
  `pena-hollander` = "Surv(start, stop, event) ~ I(enum - 1) +"
)
for (set in names(sets)) for (model in names(scales)) for (ties in c("breslow", "efron")) {
  rows <- read.csv(file.path("datasets", paste0(set, ".csv")))
  text <- paste(scales[[model]], sets[[set]])
  fit <- coxph(as.formula(text), rows, ties = ties, control = precise, model = TRUE)
  case <- paste(set, model, ties)
  record(case, "params", coef(fit))
  record(case, "bse", sqrt(diag(vcov(fit))))
  record(case, "llf", fit$loglik[2])
  record(case, "clustered", sqrt(colSums(resid(fit, "dfbeta", collapse = rows$id)^2)))
  for (kind in c("martingale", "deviance", "score", "dfbeta")) {
    record(case, kind, t(head(as.matrix(resid(fit, kind)), 12)))
  }
  record(case, "martingale by unit", head(resid(fit, "martingale", collapse = rows$id), 12))
  record(case, "schoenfeld", colSums(abs(resid(fit, "schoenfeld"))))
  record(case, "scaled_schoenfeld", colSums(abs(resid(fit, "scaledsch"))))
  for (transform in c("km", "rank", "log", "identity")) {
    record(case, transform, cox.zph(fit, transform)$table[, "chisq"])
  }
  # At a given variance the penalised fit is exact; R's own search for it stops early.
  frail <- coxph(as.formula(paste(text, "+ frailty(id, theta = 0.5, sparse = FALSE)")), rows,
                 ties = ties, control = precise)
  record(case, "frailty params", coef(frail)[seq_along(coef(fit))])
  record(case, "frailty llf", frail$history[[1]]$c.loglik)
}
write.csv(output, "tests/reference/family.csv", row.names = FALSE, quote = FALSE)
