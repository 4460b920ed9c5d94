# Remakes clusters.json from cluster_trial.csv: Rscript tests/reference/clusters.R
# Needs clubSandwich, nlme, survival, metafor and jsonlite. The tests read only the stored file.
suppressMessages({
  library(clubSandwich); library(nlme); library(survival); library(metafor); library(jsonlite)
})
trial <- read.csv("tests/reference/cluster_trial.csv")
cr2 <- function(fit, name = "arm", rows = trial) {
  found <- coef_test(fit, vcov = "CR2", cluster = rows$practice, test = "Satterthwaite")[name, ]
  c(found$beta, found$SE, found$df_Satt)
}
exact <- glm.control(1e-14, 100)
logistic <- function(formula) glm(formula, binomial, trial, control = exact)
rates <- function(formula) glm(formula, poisson, trial, offset = log(years), control = exact)
pseudo <- function(rows) {
  area <- function(w) {
    fit <- survfit(Surv(time, died) ~ 1, rows, weights = w)
    summary(fit, rmean = 20)$table[["rmean"]]
  }
  ones <- rep(1, nrow(rows))
  slopes <- sapply(seq_along(ones), function(i) {
    (area(replace(ones, i, 1 + 1e-5)) - area(replace(ones, i, 1 - 1e-5))) / 2e-5
  })
  area(ones) + nrow(rows) * slopes
}
trial$pseudo <- unsplit(lapply(split(trial, trial$arm), pseudo), trial$arm)

# The Cox model has no CR2 in R. It lies between the plain sandwich and the jackknife.
cox <- function(formula) {
  fit <- coxph(formula, trial, cluster = practice)
  left <- sapply(unique(trial$practice), function(i) {
    coef(coxph(formula, trial[trial$practice != i, ]))[["arm"]]
  })
  c(coef(fit)[["arm"]], sqrt(vcov(fit)[1, 1]), sqrt(sum((left - coef(fit)[["arm"]])^2)))
}

balanced <- do.call(rbind, lapply(split(trial, trial$practice), head, 5))
mixed <- summary(lme(y ~ arm, balanced, ~ 1 | practice))$tTable["arm", ]
three <- transform(trial, arm = factor(practice %% 3))
a <- c(12, 30, 8); n1 <- c(100, 400, 90); c0 <- c(20, 52, 11); n0 <- c(100, 380, 95)
inflation <- c(1, 2.5, 1)
counted <- function(pool, ...) {
  fit <- pool(ai = a / inflation, n1i = n1 / inflation, ci = c0 / inflation, n2i = n0 / inflation, ...)
  c(fit$beta, fit$se)
}

write_json(list(
  unadjusted = list(
    mean_difference = cr2(lm(y ~ arm, trial)),
    odds_ratio = cr2(logistic(event ~ arm)),
    risk_ratio = cr2(glm(event ~ arm, poisson, trial, control = exact)),
    risk_difference = cr2(lm(event ~ arm, trial)),
    restricted_mean = cr2(lm(pseudo ~ arm, trial))),
  adjusted = list(
    mean_difference = cr2(lm(y ~ arm + age + male, trial)),
    restricted_mean = cr2(lm(pseudo ~ arm + age + male, trial)),
    odds_ratio = cr2(logistic(event ~ arm + age + male)),
    rate_ratio = cr2(rates(attacks ~ arm + age + male))),
  cox = list(cox(Surv(time, died) ~ arm), cox(Surv(time, died) ~ arm + age + male)),
  within = cr2(lm(y ~ arm * large, transform(trial, large = 1 * (practice > 6))), "arm:large"),
  mixed = unname(mixed[c("Value", "Std.Error", "DF")]),
  three_arms = cr2(lm(y ~ arm, three), "arm2"),
  tables = list(a = a, n1 = n1, c = c0, n0 = n0, design_effect = inflation),
  mantel_haenszel = counted(rma.mh, measure = "RR"),
  inverse_variance = counted(rma, measure = "RR", method = "EE")
), "tests/reference/clusters.json", auto_unbox = TRUE, digits = 10)
