# Writes residual_life.csv: survival from a given age, its area, and cumulative hazards, from R's
# survival package. Run it from the top of the repository.
library(survival)
output <- NULL
record <- function(case, name, values) {
  output <<- rbind(output, data.frame(case, name, value = sprintf("%.12g", c(values))))
}
# survfit's start.time keeps an event at that very time, which a unit of that age has outlived.
just_after <- function(age) if (age > 0) age + 1e-9 else 0
bladder <- read.csv("datasets/bladder.csv")
bladder$gap <- bladder$stop - bladder$start

for (age in c(0, 3, 12.5)) {
  curve <- survfit(Surv(gap, event) ~ 1, bladder[bladder$gap > age, ])
  table <- summary(curve, rmean = 40)$table
  record("gaps", "mean", table["rmean"] - age)
  record("gaps", "mean se", table["se(rmean)"])
  onward <- summary(curve, times = age + c(2, 9))
  record("gaps", "survival", onward$surv)
  record("gaps", "survival se", onward$std.err)
}

# The general repair model: each repair leaves 40% of the age (Kijima's model II).
bladder <- bladder[order(bladder$id, bladder$start), ]
bladder$entry <- 0
for (i in which(duplicated(bladder$id))) {
  bladder$entry[i] <- 0.4 * (bladder$entry[i - 1] + bladder$gap[i - 1])
}
curve <- summary(survfit(Surv(entry, entry + gap, event) ~ 1, bladder), times = c(2.1, 9.1, 30.1))
record("general repair", "hazard", curve$cumhaz)
record("general repair", "hazard se", curve$std.chaz)

# A Cox model of the gaps, for a unit that waits for its second event.
fit <- coxph(Surv(gap, event) ~ I(enum - 1) + rx + number, bladder, ties = "breslow",
             control = coxph.control(eps = 1e-12, toler.chol = 1e-14))
unit <- data.frame(enum = 2, rx = 2, number = 3)
for (age in c(0, 3, 12.5)) {
  curve <- survfit(fit, unit, start.time = just_after(age))
  ends <- c(age, pmin(curve$time, 40), 40)
  record("egfrr", "mean", sum(diff(ends) * c(1, curve$surv)))
  record("egfrr", "survival", summary(curve, times = age + c(2, 9))$surv)
}

# Each cause's reliability is the Kaplan-Meier curve with the other cause as censoring.
mgus <- read.csv("datasets/mgus2.csv")
mgus$time <- ifelse(mgus$pstat == 1, mgus$ptime, mgus$futime)
for (failed in list(death = mgus$death * (1 - mgus$pstat), progression = mgus$pstat)) {
  curve <- survfit(Surv(mgus$time, failed) ~ 1)
  curve <- summary(curve, times = c(24, 120, 240))
  record("causes", "reliability", curve$surv)
  record("causes", "reliability se", curve$surv * curve$std.chaz)
}
write.csv(output, "tests/reference/residual_life.csv", row.names = FALSE, quote = FALSE)
