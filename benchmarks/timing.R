# Times an expression for timing.py. Arguments: a CSV file, which is read as `rows`, the
# expression, how many runs to make, and "elapsed" or "cpu". Prints the median time in seconds, then
# the expression's value.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1], colClasses = "numeric")
call <- str2lang(arguments[2])
seconds <- numeric(as.integer(arguments[3]))
for (run in seq_along(seconds)) {
  times <- system.time(estimate <- eval(call))
  seconds[run] <- if (arguments[4] == "cpu") times[[1]] + times[[2]] else times[[3]]
}
cat(median(seconds), format(estimate, digits = 15))
