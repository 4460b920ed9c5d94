# Makes modifiers.json. Run from this folder: Rscript modifiers.R
suppressMessages({library(metafor); library(survival); library(splines); library(nlme)
  library(sandwich); library(brglm2); library(jsonlite)})
d <- read.csv("trials.csv")
d$band <- cut(d$age, c(-Inf, quantile(d$age, c(1, 2) / 3), Inf), labels = c("a", "b", "c"))
knots <- c(50, 60, 70)
studies <- split(d, d$study)
# Everyone treated in S1's band b had the event. There glm stops at a huge coefficient with a huge
# variance, which drops the band in silence; Firth's fit keeps what it says.
logistic <- function(f, s) {
  plain <- suppressWarnings(glm(update(f, event ~ .), binomial, s, epsilon = 1e-12))
  if (all(abs(fitted(plain) - 0.5) < 0.5 - 1e-8)) return(plain)
  glm(update(f, event ~ .), binomial, s, method = "brglmFit", type = "AS_mean", epsilon = 1e-10)
}
# Its residuals would claim certainty too, so that fit's variances stand in for their squares.
robust <- function(fit, f, s) {
  risks <- logistic(f, s)
  if (!inherits(risks, "brglmFit")) return(vcovHC(fit, "HC2"))
  vcovHC(fit, omega = fitted(risks) * (1 - fitted(risks)) / (1 - hatvalues(fit)))
}
fitters <- list(
  mean_difference = function(f, s) lm(update(f, y ~ .), s),
  odds_ratio = logistic,
  hazard_ratio = function(f, s) coxph(update(f, Surv(time, died) ~ .), s),
  risk_difference = function(f, s) lm(update(f, event ~ .), s))

# The coefficients whose names match, from each study, and their block diagonal covariance.
own <- function(measure, f, pattern) {
  fits <- lapply(studies, function(s) {
    fit <- fitters[[measure]](f, s)
    v <- if (measure == "risk_difference") robust(fit, f, s) else vcov(fit)
    at <- grep(pattern, names(coef(fit)))
    list(y = coef(fit)[at], v = (v + t(v))[at, at] / 2)
  })
  size <- length(fits[[1]]$y)
  list(v = bldiag(lapply(fits, `[[`, "v")), rows = data.frame(
    y = unlist(lapply(fits, `[[`, "y")), part = factor(seq_len(size)),
    study = rep(names(studies), each = size)))
}

found <- list(cuts = unname(quantile(d$age, c(1, 2) / 3)))
for (measure in names(fitters)) {
  # Subgroup effects by the steps of Godolphin et al. (2023).
  levels <- own(measure, ~ band + band:arm + male, ":arm")
  within <- own(measure, ~ band * arm + male, ":arm")
  common <- rma.mv(y, within$v, mods = ~ part - 1, data = within$rows)
  less <- transform(levels$rows, y = y - c(0, coef(common))[part])
  first <- rma.mv(y, levels$v, data = less)
  curve <- own(measure, ~ ns(age, knots = knots[2], Boundary.knots = knots[-2]) * arm + male, ":arm")
  spline <- rma.mv(y, curve$v, mods = ~ part - 1, data = curve$rows)
  at <- ns(knots, knots = knots[2], Boundary.knots = knots[-2])
  found[[measure]] <- list(
    within = unname(coef(common)), se = common$se, p = common$QMp,
    subgroups = unname(coef(first) + c(0, coef(common))),
    spline = c(sweep(at[-1, ], 2, at[1, ]) %*% coef(spline)), spline_p = spline$QMp)
}

# Interactions that vary between trials.
d$varied <- d$y + d$arm * 4 * sin(as.integer(factor(d$study)) * as.integer(d$band))
studies <- lapply(split(d, d$study), function(s) transform(s, y = varied))
within <- own("mean_difference", ~ band * arm + male, ":arm")
random <- rma.mv(y, within$v, mods = ~ part - 1, random = ~ part | study, struct = "CS", rho = 0.5,
  data = within$rows, control = list(rel.tol = 1e-10))
found$random <- list(within = unname(coef(random)), se = random$se, tau2 = random$tau2, p = random$QMp)

# One stage, with the modifier centred in each study.
d$contrast <- d$arm - ave(d$arm, d$study)
for (level in c("b", "c")) d[[level]] <- d$contrast * ((d$band == level) - ave(1 * (d$band == level), d$study))
# With a study's own slopes, a band's share in the centre is its share of the information on arm.
information <- ave(d$arm, d$study, d$band, FUN = function(arm) mean(arm) * (1 - mean(arm)))
blind <- function(level) d$contrast * ((d$band == level) -
  ave(information * (d$band == level), d$study) / ave(information, d$study))
own_slopes <- transform(d, b = blind("b"), c = blind("c"))
own_slopes <- transform(own_slopes, first = b + c / 2, second = c * sqrt(3) / 2)
mixed <- lme(varied ~ factor(study) * band + male + arm + b + c, data = own_slopes,
  random = list(study = pdBlocked(list(pdIdent(~ arm - 1), pdIdent(~ first + second - 1)))),
  control = lmeControl(msMaxIter = 500, tolerance = 1e-10))
found$mixed <- list(within = unname(fixef(mixed)[c("b", "c")]), tau2 = as.numeric(VarCorr(mixed)[2, 1]))
shared <- glm(event ~ factor(study) + band + male + arm + b + c, binomial, d, epsilon = 1e-12)
found$logistic <- list(within = unname(coef(shared)[c("b", "c")]), se = unname(sqrt(diag(vcov(shared)))[c("b", "c")]))
cox <- coxph(Surv(time, died) ~ strata(study) + band + male + arm + b + c, d)
found$cox <- list(within = unname(coef(cox)[c("b", "c")]), se = unname(sqrt(diag(vcov(cox)))[c("b", "c")]))
write_json(found, "modifiers.json", digits = 12, auto_unbox = TRUE)
