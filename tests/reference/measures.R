# Remakes measures.json from trials.csv: Rscript tests/reference/measures.R
# Needs metafor, survival, sandwich, lme4 and jsonlite. The tests read only the stored file.
suppressMessages({
  library(metafor); library(survival); library(sandwich); library(lme4); library(jsonlite)
})
set.seed(18)
trials <- read.csv("tests/reference/trials.csv")
people <- nrow(trials)
trials$years <- round(runif(people, 0.2, 2), 2)
shift <- rnorm(8, -0.4, 0.4)[factor(trials$study)]
trials$attacks <- with(trials, rnbinom(people, 1.5, mu = years * exp(shift * arm + 0.03 * (age - 60))))
horizon <- 20
pair <- function(estimate, variance) c(unname(estimate), sqrt(unname(variance)))
term <- function(fit, covariance, name) pair(coef(fit)[name], covariance[name, name])

# The delta method by central differences, and the sampling of the people averaged over.
standardised <- function(fit, rows, link, sampled = TRUE) {
  risks <- function(b, treated) {
    plogis(model.matrix(formula(fit), transform(rows, arm = treated)) %*% b)
  }
  effect <- function(b) link(mean(risks(b, 1))) - link(mean(risks(b, 0)))
  b <- coef(fit)
  gradient <- apply(1e-6 * diag(length(b)), 1, function(h) (effect(b + h) - effect(b - h)) / 2e-6)
  slope <- function(p) (link(p + 1e-6) - link(p - 1e-6)) / 2e-6
  own <- slope(mean(risks(b, 1))) * risks(b, 1) - slope(mean(risks(b, 0))) * risks(b, 0)
  sampling <- if (sampled) mean((own - mean(own))^2) / nrow(rows) else 0
  pair(effect(b), drop(gradient %*% vcov(fit) %*% gradient) + sampling)
}
exact <- glm.control(1e-14, 100)

own_fits <- function(rows) {
  by_arm <- function(name, f) rev(tapply(rows[[name]], rows$arm, f))
  n <- by_arm("y", length); e <- by_arm("event", sum); m <- by_arm("y", mean); s <- by_arm("y", sd)
  counts <- function(measure) {
    with(escalc(measure, ai = e[1], n1i = n[1], ci = e[2], n2i = n[2]), pair(yi[1], vi))
  }
  logistic <- glm(event ~ arm + age + male, binomial, rows, control = exact)
  log_linear <- glm(event ~ arm * male + age, poisson, rows, control = exact)
  linear_risk <- lm(event ~ arm * male + age, rows)
  g <- escalc("SMD", m1i = m[1], sd1i = s[1], n1i = n[1], m2i = m[2], sd2i = s[2], n2i = n[2])
  sd <- sigma(lm(y ~ arm, rows))
  hedges <- function(model, name) {
    fit <- lm(model, rows)
    value <- coef(fit)[name] * g$yi[1] / (m[1] - m[2])
    pair(value, vcov(fit)[name, name] / sd^2 + value^2 / (2 * nrow(rows)))
  }
  rate <- function(model, name) {
    fit <- glm(model, poisson, rows, offset = log(years), control = exact)
    term(fit, pmax(vcovHC(fit, "HC2"), vcov(fit)), name)
  }
  areas <- summary(survfit(Surv(time, died) ~ arm, rows), rmean = horizon)$table
  # Pseudo-values from the change in survfit's area as one person's weight changes.
  rows$pseudo <- unsplit(lapply(split(rows, rows$arm), function(own) {
    area <- function(w) {
      curve <- survfit(Surv(time, died) ~ 1, own, weights = w, se.fit = FALSE)
      sum(diff(c(0, pmin(curve$time, horizon), horizon)) * c(1, curve$surv))
    }
    kind <- paste(own$time, own$died)
    first <- which(!duplicated(kind))
    change <- sapply(first, function(i) {
      h <- 1e-4 * (seq_along(kind) == i)
      (area(1 + h) - area(1 - h)) / 2e-4
    })
    area(rep(1, nrow(own))) + nrow(own) * change[match(kind, kind[first])]
  }), rows$arm)
  pseudo <- function(model, name) term(lm(model, rows), vcovHC(lm(model, rows), "HC2"), name)
  list(
    risk_ratio = list(
      plain = counts("RR"), adjusted = standardised(logistic, rows, log),
      within = term(log_linear, vcovHC(log_linear, "HC2"), "arm:male")),
    risk_difference = list(
      plain = counts("RD"), adjusted = standardised(logistic, rows, identity),
      within = term(linear_risk, vcovHC(linear_risk, "HC2"), "arm:male")),
    standardised_mean_difference = list(
      plain = pair(g$yi[1], g$vi), adjusted = hedges(y ~ arm + age + male, "arm"),
      within = hedges(y ~ arm * male + age, "arm:male")),
    rate_ratio = list(
      plain = rate(attacks ~ arm, "arm"), adjusted = rate(attacks ~ arm + age + male, "arm"),
      within = rate(attacks ~ arm * male + age, "arm:male")),
    restricted_mean = list(
      plain = pair(diff(areas[, "rmean"]), sum(areas[, "se(rmean)"]^2)),
      adjusted = pseudo(pseudo ~ arm + age + male, "arm"),
      within = pseudo(pseudo ~ arm * male + age, "arm:male"))
  )
}

# Sparse tables, with one arm and both arms empty, and with unequal arms.
tables <- data.frame(
  a = c(0, 2, 1, 0, 7, 3, 12, 1), n1 = c(40, 85, 33, 25, 210, 120, 300, 18),
  c = c(3, 5, 0, 0, 9, 16, 11, 6), n2 = c(42, 60, 35, 50, 190, 118, 150, 21))
summed_up <- function(fit) c(fit$b[1], fit$se, fit$QE)
pooled <- function(measure, f, ...) summed_up(suppressWarnings(with(tables,
  if (measure == "IRR") f(measure = measure, x1i = a, t1i = n1, x2i = c, t2i = n2, ...)
  else f(measure = measure, ai = a, n1i = n1, ci = c, n2i = n2, ...))))
codes <- c(odds_ratio = "OR", risk_ratio = "RR", risk_difference = "RD", rate_ratio = "IRR")

stratified <- glm(event ~ study + arm + age + male, binomial, trials, control = exact)
totals <- aggregate(cbind(attacks, years) ~ study + arm, trials, sum)
totals$centred <- totals$arm - tapply(trials$arm, trials$study, mean)[totals$study]
mixed <- glmer(attacks ~ study + arm + (0 + centred | study), totals, poisson, offset = log(years),
               nAGQ = 15, control = glmerControl("bobyqa", optCtrl = list(rhoend = 1e-10)))
common <- glm(attacks ~ study + arm, poisson, totals, offset = log(years), control = exact)
log_rank <- survdiff(Surv(time, died) ~ arm + strata(study), trials)
controls <- summary(survfit(Surv(time, died) ~ study, subset(trials, arm == 0)), times = horizon)

write_json(list(
  attacks = trials$attacks, years = trials$years,
  own = lapply(split(trials, trials$study)[c("S1", "S4", "S8")], own_fits),
  tables = tables,
  inverse_variance = lapply(codes, pooled, rma, drop00 = TRUE, method = "EE"),
  mantel_haenszel = lapply(codes, pooled, rma.mh),
  peto = summed_up(suppressWarnings(with(tables, rma.peto(ai = a, n1i = n1, ci = c, n2i = n2)))),
  log_rank = pair(sum((log_rank$obs - log_rank$exp)[2, ]) / log_rank$var[2, 2], 1 / log_rank$var[2, 2]),
  control_risk = median(1 - controls$surv),
  one_stage = list(
    risk_ratio = standardised(stratified, trials, log, FALSE),
    risk_difference = standardised(stratified, trials, identity, FALSE),
    rate_ratio = term(common, vcov(common), "arm"),
    mixed = c(fixef(mixed)[["arm"]], VarCorr(mixed)$study[1]))
), "tests/reference/measures.json", auto_unbox = TRUE, digits = 10, dataframe = "columns")
