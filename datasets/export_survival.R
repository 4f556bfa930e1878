# Writes the five real data sets from R's survival package (Debian: r-cran-survival).
# Run from the repository root: Rscript datasets/export_survival.R
library(survival)
data(reliability)

write_set <- function(frame, name) {
  write.csv(frame, file.path("datasets", paste0(name, ".csv")),
            row.names = FALSE, quote = FALSE, na = "")
}

# valveSeat lists times; each row's interval starts at the engine's previous time.
seats <- valveSeat[order(valveSeat$id, valveSeat$time, -valveSeat$status), ]
previous <- ave(seats$time, seats$id, FUN = function(time) c(0, head(time, -1)))
write_set(data.frame(id = seats$id, start = previous, stop = seats$time, event = seats$status),
          "valve_seats")

write_set(with(cgd, data.frame(
  id, start = tstart, stop = tstop, event = status, enum, treat, sex, age, height, weight,
  inherit, steroids, propylac, center = gsub(",", "", center), hos_cat = hos.cat, random
)), "cgd")

write_set(bladder2[c("id", "start", "stop", "event", "enum", "rx", "number", "size")], "bladder")

# Patients 1 and 49 have no follow-up. Status 2 and 3 are deaths, from the cancer or otherwise.
write_set(with(bladder1[!bladder1$id %in% c(1, 49), ], data.frame(
  id, start, stop, event = 1 * (status == 1), death = 1 * (status > 1), treatment, number, size
)), "bladder1")

write_set(mgus2, "mgus2")
