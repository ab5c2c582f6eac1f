# Fit one series with the R package gcmr, as an outside method of a study: see gcmr.toml.
# Arguments: the CSV file, formula, family, link, p, q and a seed.
given <- commandArgs(trailingOnly = TRUE)
if (!requireNamespace("gcmr", quietly = TRUE)) {
  message('install it with install.packages("gcmr")')
  quit(status = 3)
}
series <- read.csv(given[1])
make <- switch(given[3], poisson = gcmr::poisson.marg, negbin = gcmr::negbin.marg, bernoulli = gcmr::binomial.marg)
if (is.null(make)) {
  message("this script knows only poisson, negbin and bernoulli")
  quit(status = 4)
}

seconds <- system.time(
  fit <- gcmr::gcmr(as.formula(given[2]), data = series, marginal = do.call(make, list(link = given[4])),
                    cormat = gcmr::arma.cormat(as.integer(given[5]), as.integer(given[6])),
                    options = gcmr::gcmr.options(seed = as.integer(given[7])))
)[["elapsed"]]

write.csv(
  data.frame(parameter = sub("(Intercept)", "Intercept", names(coef(fit)), fixed = TRUE), estimate = coef(fit),
             se = sqrt(diag(vcov(fit))), converged = fit$convergence == 0, seconds = seconds),
  row.names = FALSE
)
