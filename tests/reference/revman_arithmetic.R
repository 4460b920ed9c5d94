# Rscript tests/reference/revman_arithmetic.R > tests/reference/revman_arithmetic.json
library(metafor)
counts <- data.frame(
  a = c(0, 4, 12, 7, 0), n1 = c(40, 55, 120, 30, 25), c = c(5, 9, 19, 0, 0), n2 = c(42, 50, 118, 28, 26)
)
means <- data.frame(
  m1 = c(5.1, 4.2, 6.3), s1 = c(0.8, 2.9, 1.1), n1 = c(20, 64, 35),
  m2 = c(6.0, 5.5, 6.4), s2 = c(2.4, 1.2, 1.9), n2 = c(45, 30, 36)
)
mh <- function(measure) rma.mh(
  a, n1 - a, c, n2 - c, data = counts, measure = measure,
  add = c(1 / 2, 1 / 2), to = c("only0", "only0"), drop00 = c(TRUE, TRUE)
)
fits <- list(
  odds_ratio = mh("OR"), risk_ratio = mh("RR"),
  mean_difference = rma(
    measure = "MD", m1i = m1, sd1i = s1, n1i = n1, m2i = m2, sd2i = s2, n2i = n2, data = means, method = "DL"
  )
)
figures <- sapply(fits, function(fit) sprintf("[%.10f, %.10f]", coef(fit), fit$se))
cat("{", paste0('"', names(fits), '": ', figures, collapse = ", "), "}\n")
