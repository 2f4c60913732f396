# Usage: Rscript stochvol.R SERIES OUTPUT DRAWS SEED [leverage]
library(stochvol)
arguments <- commandArgs(trailingOnly = TRUE)
draws <- as.integer(arguments[3])
burnin <- 1000
set.seed(as.integer(arguments[4]))

priors <- specify_priors(
  mu = sv_normal(0, 10),
  phi = sv_beta(20, 1.5),
  sigma2 = sv_gamma(0.5, 0.5),
  rho = if ("leverage" %in% arguments) sv_beta(1, 1) else sv_constant(0)
)
y <- scan(arguments[1], quiet = TRUE)
# Keeping only the last state spares it the cost of storing paths.
seconds <- system.time(
  fit <- svsample(y, draws, burnin, priorspec = priors, keeptime = "last", quiet = TRUE)
)[["elapsed"]]

write.csv(as.matrix(fit$para[[1]])[, sampled_parameters(fit)], arguments[2], row.names = FALSE)
cat(seconds * draws / (draws + burnin), "\n")
