# R's coefficients and standard errors, against which tests/test_refit_against_r.py checks `refit`.
# Run `Rscript refit_reference.R` in this folder. It writes the simulated data, the numbers and the versions.
library(survival); library(sandwich); library(nnet)

set.seed(1)
n <- 160
family <- sort(sample(30, n, replace = TRUE))
shared <- rnorm(30, sd = 0.6)[family]
d <- data.frame(family, a = round(rnorm(n) + rnorm(30)[family], 2), b = rbinom(n, 1, 0.4),
                shift = round(rnorm(n, sd = 0.4), 2), fractions = round(runif(n, 0.3, 4), 2),
                repeats = sample(3, n, TRUE), years = round(runif(n, 0.5, 40), 1), days = sample(50:900, n))
score <- 0.5 * d$a - 0.4 * d$b + d$shift + shared
d$number <- round(score + rnorm(n) * (1 + d$b), 2)
d$case <- rbinom(n, 1, plogis(score))
d$count <- rpois(n, exp(0.5 + score))
d$claims_years <- rpois(n, 0.1 * d$years * exp(score))
d$claims_days <- rpois(n, 0.004 * d$days * exp(score))
d$kind <- max.col(cbind(0, score, -0.5 * score) - log(matrix(rexp(3 * n), n)), "first") - 1
d$time <- ceiling(4 * rexp(n, exp(score)))  # whole numbers, so most are tied
d$event <- rbinom(n, 1, 0.7)
write.csv(d, "refit_data.csv", row.names = FALSE, quote = FALSE)

exact <- glm.control(epsilon = 1e-14, maxit = 100)
errors <- function(coef, classical, robust)
  data.frame(term = seq_along(coef), coef, classical = sqrt(diag(classical)), robust = sqrt(diag(robust)))

# The sandwich with the leverage correction of Bell and McCaffrey, on the last least-squares step of the fit.
corrected <- function(fit, groups) {
  glm <- inherits(fit, "glm")
  roots <- sqrt(if (glm) weights(fit, "working") else weights(fit))
  step <- lm(I(roots * residuals(fit, "working")) ~ 0 + I(roots * model.matrix(fit)))
  if (is.null(groups)) vcovHC(fit, type = "HC2") else vcovCL(step, cluster = groups, type = "HC2")
}

one_fit <- function(model, weights, offset, grouped) {
  if (weights == "repeats") d <- d[rep(1:n, d$repeats), ]
  d$w <- if (weights == "fractions") d$fractions / mean(d$fractions) else 1
  d$o <- offset * d$shift
  d$unit <- if (grouped) d$family else seq_len(nrow(d))
  if (model %in% c("efron", "breslow")) {
    if (weights == "fractions") d$w <- d$fractions
    fit <- coxph(Surv(time, event) ~ a + b + offset(o), d, weights = w, cluster = unit, ties = model, eps = 1e-11)
    return(errors(coef(fit), fit$naive.var * mean(d$w), fit$var))
  }
  if (model == "multinomial") {
    fit <- multinom(kind ~ a + b, d, weights = w, Hess = TRUE, reltol = 1e-16, maxit = 1000, trace = FALSE)
    terms <- do.call(cbind, lapply(2:3, function(k) d$w * residuals(fit)[, k] * cbind(1, d$a, d$b)))
    return(errors(c(t(coef(fit))), vcov(fit), crossprod(rowsum(terms, d$unit) %*% vcov(fit))))
  }
  fit <- switch(model,
    linear = lm(number ~ a + b, d, weights = w),
    logistic = suppressWarnings(glm(case ~ a + b + offset(o), binomial, d, weights = w, control = exact)),
    poisson = glm(count ~ a + b + offset(o), poisson, d, weights = w, control = exact),
    years = glm(claims_years ~ a + b + offset(o + log(years)), poisson, d, control = exact),
    days = glm(claims_days ~ a + b + offset(o + log(days)), poisson, d, control = exact),
    per_thousand = glm(1000 * claims_years / years ~ a + b + offset(o), quasipoisson, d, weights = years,
                       control = exact))
  errors(coef(fit), vcov(fit), corrected(fit, if (grouped) d$family))
}

rates <- c("years", "days", "per_thousand")
cases <- expand.grid(model = c("linear", "logistic", "poisson", rates, "multinomial", "efron", "breslow"),
                     weights = c("none", "repeats", "fractions"), offset = 0:1, grouped = 0:1,
                     stringsAsFactors = FALSE)
cases <- subset(cases, !(offset & model %in% c("linear", "multinomial")) & !(model %in% rates & weights != "none"))
found <- do.call(rbind, lapply(seq_len(nrow(cases)), function(i)
  cbind(cases[i, ], signif(do.call(one_fit, cases[i, ]), 9), row.names = NULL)))
write.csv(found, "refit_reference.csv", row.names = FALSE, quote = FALSE)

packages <- c("survival", "sandwich", "nnet")
writeLines(c(R.version.string, paste(packages, sapply(packages, function(p) format(packageVersion(p))))),
           "refit_versions.txt")
