# The seconds that gnm takes to fit Poisson Lee-Carter, and its deviance: Rscript gnm.R DATA
suppressMessages(library(gnm))
cells <- read.csv(commandArgs(trailingOnly = TRUE)[1])
cells$age <- factor(cells$age)
cells$year <- factor(cells$year)
set.seed(1) # gnm starts from random values.
times <- replicate(3, system.time(
  fit <<- gnm(
    deaths ~ -1 + age + Mult(age, year),
    offset = log(exposure), family = poisson, data = cells, verbose = FALSE
  )
)[["elapsed"]])
stopifnot(fit$converged)
cat(min(times), format(deviance(fit), nsmall = 4))
