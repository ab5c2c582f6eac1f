# Fit one series with one R package at its default settings, and print the seconds and then the estimates.
# Arguments: package, CSV file, formula, family, p, q, link. Estimates are in latentarma's order, for its likelihood;
# tscount's are followed by its own log-likelihood.
given <- commandArgs(trailingOnly = TRUE)
package <- given[1]
if (!requireNamespace(package, quietly = TRUE)) quit(status = 3)
suppressMessages(library(package, character.only = TRUE))
series <- read.csv(given[2])
terms <- as.formula(given[3])
family <- given[4]
p <- as.integer(given[5])
q <- as.integer(given[6])
set.seed(1)

fit <- switch(package,
  gcmr = function() {
    marginal <- switch(family, negbin = negbin.marg(), poisson = poisson.marg(), bernoulli = binomial.marg("probit"))
    coef(gcmr(terms, data = series, marginal = marginal, cormat = arma.cormat(p, q)))
  },
  gctsc = function() {
    marginal <- switch(family, negbin = negbin.marg("log"), poisson = poisson.marg("log"), bernoulli = binom.marg(size = 1))
    found <- coef(gctsc(terms, data = series, marginal = marginal, cormat = arma.cormat(p, q), family = "gaussian",
                        method = "TMET", options = gctsc.opts(seed = 1)))
    # Its binomial link is the logit; these series have only an intercept.
    if (family == "bernoulli") found[1] <- qnorm(plogis(found[1]))
    found
  },
  tscount = function() {
    covariates <- model.matrix(terms, series)[, -1, drop = FALSE]
    found <- suppressWarnings(tsglm(series[[all.vars(terms)[1]]], list(past_obs = seq_len(p), past_mean = seq_len(q)),
                                    xreg = covariates, link = given[7],
                                    distr = if (family == "ingarch") "poisson" else "nbinom"))
    past <- 1 + seq_len(p + q)
    c(coef(found)[-past], if (family != "ingarch") found$sigmasq, coef(found)[past], logLik(found))
  },
  glmmTMB = function() {
    series$period <- factor(seq_len(nrow(series)))
    series$whole <- 1
    found <- glmmTMB(update(terms, . ~ . + ar1(period + 0 | whole)), data = series, family = poisson)
    theta <- getME(found, "theta")
    phi <- theta[2] / sqrt(1 + theta[2]^2)
    c(fixef(found)$cond, phi, exp(2 * theta[1]) * (1 - phi^2))
  }
)
# The quick ones are timed warm, as ours is.
for (attempt in seq_len(if (package %in% c("glmmTMB", "tscount")) 3 else 1)) seconds <- system.time(estimate <- fit())[["elapsed"]]
cat("\n", seconds, format(estimate, digits = 12), "\n")
