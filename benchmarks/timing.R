# Times an expression for timing.py. Arguments: a CSV file, which is read as `rows`, the
# expression, and how many runs to make. Prints the median time in seconds, then its value.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1], colClasses = "numeric")
call <- str2lang(arguments[2])
seconds <- numeric(as.integer(arguments[3]))
for (run in seq_along(seconds)) {
  seconds[run] <- system.time(estimate <- eval(call))[["elapsed"]]
}
cat(median(seconds), format(estimate, digits = 15))
