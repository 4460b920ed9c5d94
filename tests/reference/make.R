# Remakes trials.csv and the JSON files beside it: Rscript tests/reference/make.R
# Needs metafor, survival, nlme, lme4, lmerTest and jsonlite. The tests read only the stored files.
suppressMessages({
  library(metafor); library(survival); library(nlme); library(lmerTest); library(jsonlite)
})
here <- function(name) file.path("tests/reference", name)
store <- function(values, name) {
  write_json(values, here(name), auto_unbox = TRUE, digits = 10, na = "null")
}
set.seed(2024)

# Made trials with every kind of outcome, tied times and unequal arms.
trials <- do.call(rbind, lapply(1:8, function(i) {
  n <- 60 + 15 * i
  arm <- rbinom(n, 1, 0.25 + 0.06 * i)
  age <- round(rnorm(n, rnorm(1, 60, 4), 8))
  male <- rbinom(n, 1, 0.5)
  eta <- rnorm(1, 0, 0.5) + rnorm(1, -0.4, 0.6) * arm + 0.3 * male + (age - 60) * (0.03 + 0.02 * arm)
  time <- ceiling(rexp(n, exp(eta) / 30))
  end <- sample(20:80, n, TRUE)
  data.frame(study = paste0("S", i), arm, age, male, y = round(rnorm(n, eta, 0.7 + 0.1 * i), 2),
             event = rbinom(n, 1, plogis(eta)), time = pmin(time, end), died = 1 * (time <= end))
}))
write.csv(trials, here("trials.csv"), row.names = FALSE, quote = FALSE)
trials$mean_age <- ave(trials$age, trials$study)
trials$within <- trials$arm * (trials$age - trials$mean_age)
trials$centred <- trials$arm - ave(trials$arm, trials$study)
trials$across <- trials$arm * trials$mean_age
# With a slope for each study, age is centred where the study's effect is uncorrelated with the
# interaction. `weights` gives each person's working weight.
orthogonal <- function(weights) {
  unsplit(lapply(split(trials, trials$study), function(s) {
    w <- weights(s)
    shares <- w * s$arm * resid(lm(arm ~ age, s, weights = w))
    rep(weighted.mean(s$age, shares), nrow(s))
  }), trials$study)
}
smooth <- function(y, s) pmax(fitted(lm(y ~ s$age)), 0.1 * mean(y))
centres <- list(
  linear = orthogonal(function(s) rep(1, nrow(s))),
  logistic = orthogonal(function(s) smooth(s$event, s) * smooth(1 - s$event, s)),
  cox = orthogonal(function(s) smooth(s$died, s))
)
centred_at <- function(centre, rows = trials) transform(rows, within = centred * (age - centre), across = arm * centre)
term <- function(estimates, covariance, name = "arm", ...) {
  list(estimate = estimates[[name]], se = sqrt(covariance[name, name]), ...)
}
plain <- function(fit, name = "arm", ...) term(coef(fit), vcov(fit), name, ...)
mixed <- function(fit, name = "arm", ...) term(fixef(fit), as.matrix(vcov(fit)), name, ...)

# Pooling
tables <- lapply(list(one = c(1, 0.3), two = c(2, 0.8), alike = c(6, 0), spread = c(12, 0.5)), function(size) {
  variance <- round(runif(size[1], 0.02, 0.3), 4)
  data.frame(study = seq_len(size[1]), variance, age_mean = round(runif(size[1], 40, 70)),
             estimate = round(rnorm(size[1], 0.3, sqrt(size[2]^2 + variance / 9)), 4))
})
tests <- c(normal = "z", hksj = "knha", hksj_truncated = "adhoc")
grid <- expand.grid(table = names(tables), tau2 = c("REML", "ML", "DL", "PM", "none"),
                    interval = names(tests), slope = c(FALSE, TRUE), stringsAsFactors = FALSE)
grid <- subset(grid, !(table %in% c("one", "two") & slope) & !(table == "one" & interval != "normal"))
pooled <- lapply(split(grid, seq_len(nrow(grid))), function(case) {
  fit <- suppressWarnings(rma(estimate, variance, mods = if (case$slope) ~age_mean else ~1,
    data = tables[[case$table]], method = sub("none", "EE", case$tau2), test = tests[[case$interval]],
    control = list(threshold = 1e-12, tol = 1e-12, maxiter = 5000, stepadj = 0.5)))
  at <- 1 + case$slope
  found <- list(estimate = fit$b[at], se = fit$se[at], lower = fit$ci.lb[at], upper = fit$ci.ub[at],
                p = fit$pval[at], tau2 = fit$tau2, q = fit$QE)
  if (fit$k > 1) found$i2 <- fit$I2
  if (fit$k > 1 && case$tau2 != "none") {
    ends <- confint(fit, control = list(tol = 1e-12, tau2.max = 1e5))$random[1, 2:3]
    found[c("tau2_lower", "tau2_upper")] <- ends
    if (!case$slope) found[c("prediction_lower", "prediction_upper")] <- predict(fit)[c("pi.lb", "pi.ub")]
  }
  c(case, list(found = found, weights = if (!case$slope) I(unname(weights(fit)))))
})
spread <- rma(estimate, variance, data = tables$spread, method = "DL")
omitted <- leave1out(spread)
store(list(tables = tables, cases = unname(pooled), egger = regtest(spread, model = "lm")$pval,
           omitted = omitted$estimate), "pooling.json")

# Each study's own fit
store(lapply(split(trials, trials$study), function(own) {
  fits <- list(
    continuous = function(x) lm(update(x, y ~ .), own),
    binary = function(x) glm(update(x, event ~ .), binomial, own, epsilon = 1e-13),
    survival = function(x) coxph(update(x, Surv(time, died) ~ .), own, eps = 1e-11)
  )
  lapply(fits, function(fit) {
    list(treatment = plain(fit(~ arm + age + male)), within = plain(fit(~ arm + age + male + within), "within"))
  })
}), "study_fits.json")

# One-stage models
by_study <- varIdent(form = ~ 1 | study)
exact <- lmeControl(opt = "optim", msTol = 1e-14, msMaxIter = 2000, returnObject = TRUE)
nested <- function(formula, name = "arm", random = ~ 0 + arm | study) {
  mixed(lme(formula, trials, random, weights = by_study, control = exact), name)
}
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
satterthwaite <- function(formula) {
  fit <- lmer(formula, trials, control = tight)
  mixed(fit, df = coef(summary(fit))["arm", "df"])
}
quadrature <- function(formula) {
  fit <- glmer(formula, trials, binomial, nAGQ = 25,
               control = glmerControl("bobyqa", optCtrl = list(rhoend = 1e-10, maxfun = 1e5), tolPwrss = 1e-12))
  mixed(fit, variance = VarCorr(fit)$study[1])
}
# With an interaction that differs between the trials.
varying <- function() {
  trials$y <- trials$y + 0.03 * (as.integer(factor(trials$study)) %% 3 - 1) * trials$within
  trials <- centred_at(centres$linear, trials)
  fit <- lmer(y ~ study + study:age + male + arm + within + across + (0 + arm | study) + (0 + within | study),
              trials, control = tight)
  mixed(fit, "within", variance = VarCorr(fit)[[2]][1])
}
cox <- function(formula, name = "arm") {
  fit <- coxph(update(Surv(time, died) ~ arm + age + male, formula), trials, eps = 1e-11, outer.max = 60)
  plain(fit, name, variance = fit$history[[1]]$theta)
}
# coxph's own search for a gamma frailty's variance stops short here, so its criterion is maximised.
likeliest <- optimize(function(theta) {
  formula <- Surv(time, died) ~ arm + age + male + frailty(study, sparse = FALSE, theta = theta)
  coxph(formula, trials, eps = 1e-11)$history[[1]]$c.loglik
}, c(0.01, 2), maximum = TRUE, tol = 1e-8)$maximum
store(list(
  own_slopes = nested(y ~ study + study:age + study:male + arm),
  common_slopes = nested(y ~ study + age + male + arm),
  within = nested(y ~ study + age + male + arm + within + across, "within"),
  across = nested(y ~ study + age + male + arm + within + across, "across"),
  random_within = mixed(lme(y ~ study + study:age + male + arm + within + across, centred_at(centres$linear),
                            list(study = pdDiag(~ 0 + arm + within)), weights = by_study, control = exact), "within"),
  varying_within = varying(),
  random_intercept = nested(y ~ age + male + arm, random = list(study = pdDiag(~arm))),
  common_effect = plain(gls(y ~ study + age + male + arm, trials, weights = by_study)),
  one_residual = satterthwaite(y ~ study + age + male + arm + (0 + arm | study)),
  correlated = satterthwaite(y ~ age + male + arm + (arm | study)),
  efficient = mixed(lmer(y ~ age + male + arm + (1 | study), trials, control = tight)),
  amalgamated = plain(lm(y ~ study + male + arm * age, trials), "arm:age"),
  logistic = plain(glm(event ~ study + age + male + arm, binomial, trials, epsilon = 1e-13)),
  logistic_effect = quadrature(event ~ study + scale(age) + male + arm + (0 + arm | study)),
  logistic_centred = quadrature(event ~ study + scale(age) + male + arm + (0 + centred | study)),
  logistic_within = plain(glm(event ~ study + study:age + male + arm + within + across, binomial,
                              centred_at(centres$logistic), epsilon = 1e-13), "within"),
  conditional = plain(clogit(event ~ arm + age + male + strata(study), trials, eps = 1e-11)),
  logistic_intercept = quadrature(event ~ scale(age) + male + arm + (1 | study)),
  logistic_counts = quadrature(event ~ study + arm + (0 + arm | study)),
  stratified = cox(~ . + strata(study)),
  stratified_within = cox(~ . + strata(study) + within + across, "within"),
  own_slope_within = plain(coxph(Surv(time, died) ~ arm + male + study:age + strata(study) + within + across,
                                 centred_at(centres$cox), eps = 1e-11), "within"),
  proportional = cox(~ . + study),
  marginal = cox(~ . + cluster(study)),
  gamma = cox(bquote(~ . + frailty(study, sparse = FALSE, theta = .(likeliest)))),
  lognormal = cox(~ . + frailty(study, "gaussian", sparse = FALSE, eps = 1e-10))
), "one_stage.json")

# Several estimates a study, and a network with three-arm trials
own <- lapply(split(trials, trials$study), function(one) glm(event ~ arm, binomial, one, epsilon = 1e-13))
long <- data.frame(study = rep(names(own), each = 2), term = c("level", "slope"), y = unlist(lapply(own, coef)))
fine <- list(rel.tol = 1e-10)
several <- lapply(c(REML = "REML", ML = "ML"), function(method) {
  fit <- rma.mv(y, bldiag(lapply(own, vcov)), mods = ~ 0 + term, random = ~ term | study, struct = "UN",
                data = long, method = method, control = fine)
  plain(fit, "termslope", tau2 = fit$tau2[2])
})
designs <- c("AB", "AB", "AC", "BC", "ABC", "AD", "BCD", "CD", "ABD", "AC")
arms <- do.call(rbind, lapply(seq_along(designs), function(i) {
  arm <- strsplit(designs[i], "")[[1]]
  risk <- plogis(rnorm(length(arm), -0.3 * match(arm, LETTERS), 0.4))
  data.frame(study = i, arm, n = 150, events = rbinom(length(arm), 150, risk))
}))
logits <- escalc("PLO", xi = events, ni = n, data = arms)
network <- rma.mv(yi, vi, mods = ~ factor(study) + arm, random = ~ arm | study, rho = 0.5, data = logits, control = fine)
store(list(estimates = t(sapply(own, coef)), covariances = unname(lapply(own, vcov)), several = several, arms = arms,
           network = lapply(c(B = "armB", C = "armC", D = "armD"), function(x) plain(network, x, tau2 = network$tau2))),
      "multivariate.json")
