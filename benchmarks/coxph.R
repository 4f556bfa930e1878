# Times coxph for speed.py. Arguments: a CSV file, a formula, and how many runs to make.
# Prints the median time in seconds, then the estimate of the first coefficient.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1], colClasses = "numeric")
seconds <- numeric(as.integer(arguments[3]))
for (run in seq_along(seconds)) {
  took <- system.time(fit <- coxph(as.formula(arguments[2]), rows, ties = "breslow"))
  seconds[run] <- took[["elapsed"]]
}
cat(median(seconds), format(coef(fit)[[1]], digits = 15))
