# A negative binomial tensor smooth of age and year for each population: Rscript mgcv.R IN OUT
suppressMessages(library(mgcv))
files <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(files[1])
cells$log_rate <- NA
seconds <- system.time(
  for (rows in split(seq_len(nrow(cells)), list(cells$area, cells$sex), drop = TRUE)) {
    population <- cells[rows, ]
    fit <- suppressWarnings(gam(
      deaths ~ te(age, year, k = c(15, 10)), offset = log(exposure), family = nb(),
      method = "REML", data = subset(population, !is.na(deaths) & exposure > 0)
    ))
    cells$log_rate[rows] <- predict(fit, population)
  }
)[["elapsed"]]
write.csv(cells, files[2], row.names = FALSE)
cat(seconds)
