suppressMessages({library(nlme); library(lme4); library(survival)})
read <- function(name) transform(read.csv(file.path(commandArgs(TRUE), name)), study = factor(study))
rows <- read("rows.csv")
times <- read("times.csv")
say <- function(name, repeats, work) {
  cat(name, median(replicate(repeats, system.time(suppressWarnings(work()))[["elapsed"]])), "\n")
}
# lme reaches its limit of iterations here; it is timed to that point, which favours it.
say("lme", 1, function() {
  lme(y ~ study + study:before + arm, rows, ~ 0 + arm | study,
      weights = varIdent(form = ~ 1 | study), control = lmeControl(returnObject = TRUE))
})
say("glmer", 1, function() glmer(event ~ study + before + arm + (0 + arm | study), rows, binomial))
say("strata", 9, function() coxph(Surv(time, died) ~ arm + age + size + receptor + nodes + strata(study), times))
say("frailty", 9, function() coxph(Surv(time, died) ~ arm + age + size + receptor + nodes + frailty(study), times))
