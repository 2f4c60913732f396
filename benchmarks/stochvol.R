# Usage: Rscript stochvol.R SERIES OUTPUT DRAWS SEED [leverage] [t] [corrected]
library(stochvol)
arguments <- commandArgs(trailingOnly = TRUE)
draws <- as.integer(arguments[3])
burnin <- 1000
set.seed(as.integer(arguments[4]))

priors <- specify_priors(
  mu = sv_normal(0, 10),
  phi = sv_beta(20, 1.5),
  sigma2 = sv_gamma(0.5, 0.5),
  nu = if ("t" %in% arguments) sv_exponential(0.1) else sv_infinity(),
  rho = if ("leverage" %in% arguments) sv_beta(1, 1) else sv_constant(0)
)
expert <- list(correct_model_misspecification = "corrected" %in% arguments)
y <- scan(arguments[1], quiet = TRUE)
# Keeping only the last state spares it the cost of storing paths.
seconds <- system.time(
  fit <- svsample(y, draws, burnin, priorspec = priors, expert = expert,
                  keeptime = "last", quiet = TRUE)
)[["elapsed"]]

write.csv(as.matrix(fit$para[[1]])[, sampled_parameters(fit)], arguments[2], row.names = FALSE)
cat(seconds * draws / (draws + burnin), "\n")
