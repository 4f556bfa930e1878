# Writes additive.csv and incidence.csv: the answers of timereg's aalen and survival's survfit.
# Run it from the top of the repository.
suppressMessages({library(survival); library(timereg)})
write <- function(frame, name) write.csv(frame, file.path("tests/reference", name), row.names = FALSE)

mgus <- read.csv("datasets/mgus2.csv")
mgus$cause <- ifelse(mgus$pstat == 1, 1, 2 * mgus$death)
mgus$time <- ifelse(mgus$pstat == 1, mgus$ptime, mgus$futime)
times <- c(1, 12, 60, 150.5, 300)
curve <- summary(survfit(Surv(time, factor(cause)) ~ 1, mgus), times = times)
write(data.frame(time = times, state = rep(0:2, each = length(times)),
                 estimate = c(curve$pstate), se = c(curve$std.err)), "incidence.csv")

# aalen breaks ties at random, so every time is made distinct. It integrates between exit times
# alone, so it is exact only if each late entry is at another unit's exit.
mgus$time <- mgus$time + mgus$id / 1e4
mgus$entry <- (mgus$id %% 3 == 0) * c(0, sort(mgus$time))[rank(mgus$time) %/% 3 + 1]
mgus$male <- mgus$sex == "M"
fits <- lapply(1:2, function(j) {
  fit <- aalen(Surv(entry, time, cause == j) ~ const(age) + const(male + 0), mgus,
               max.time = 300, n.sim = 0)
  baseline <- fit$cum[findInterval(100, fit$cum[, 1]), ]
  data.frame(cause = j, term = c("age", "male"), estimate = c(fit$gamma),
             se = sqrt(diag(fit$var.gamma)),
             time = baseline[[1]], baseline = baseline[[2]])
})
write(do.call(rbind, fits), "additive.csv")
