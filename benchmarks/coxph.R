# Times coxph for speed.py. Arguments: a CSV file, a formula, and how many runs to make.
# Prints the shortest time in seconds, then the estimate of the first coefficient.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1], colClasses = "numeric")
seconds <- Inf
for (run in seq_len(as.integer(arguments[3]))) {
  took <- system.time(fit <- coxph(as.formula(arguments[2]), rows, ties = "breslow"))
  seconds <- min(seconds, took[["elapsed"]])
}
cat(seconds, format(coef(fit)[[1]], digits = 15))
