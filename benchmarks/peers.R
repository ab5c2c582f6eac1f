# Fit one series with one R package at its default settings, and print the seconds and then the estimates.
# Arguments: package, CSV file, formula, family, p, q. Estimates are in latentarma's order, for its likelihood.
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
  glmmTMB = function() {
    series$period <- factor(seq_len(nrow(series)))
    series$whole <- 1
    found <- glmmTMB(update(terms, . ~ . + ar1(period + 0 | whole)), data = series, family = poisson)
    theta <- getME(found, "theta")
    phi <- theta[2] / sqrt(1 + theta[2]^2)
    c(fixef(found)$cond, phi, exp(2 * theta[1]) * (1 - phi^2))
  }
)
# The quick one is timed warm, as ours is.
for (attempt in seq_len(if (package == "glmmTMB") 3 else 1)) seconds <- system.time(estimate <- fit())[["elapsed"]]
cat("\n", seconds, estimate, "\n")
