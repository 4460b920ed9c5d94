suppressMessages({library(smcfcs); library(survival)})
set.seed(1)
rows <- read.csv(commandArgs(TRUE))
model <- "Surv(time, died) ~ arm + age + size + receptor + nodes"
how <- c(size = "norm", receptor = "logreg", nodes = "norm")[names(rows)]
capture.output(suppressWarnings(
  sets <- smcfcs(rows, "coxph", model, ifelse(is.na(how), "", how), m = 20, numit = 10)$impDatasets
)) -> ignored
cat("imputing", proc.time()[["elapsed"]], "\n")
fits <- lapply(sets, function(set) coxph(as.formula(paste(model, "+ frailty(study)")), set))
cat("whole", proc.time()[["elapsed"]], "\n")
