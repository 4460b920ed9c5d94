# Remakes the files that only R writes: Rscript tests/reference/files.R (needs haven).
people <- data.frame(
  y = c(0, 1.5, -2.25, 4), arm = factor(c("placebo", "drug", "placebo", "drug")), age = c(50L, NA, 61L, 70L),
  start = as.Date("2001-04-03"), end = as.Date("2001-04-03") + c(10, 20, 30, 400)
)
sites <- data.frame(site = 1:2)
save(people, sites, file = "tests/reference/people.rda")
haven::write_sas(transform(people, arm = as.character(arm)), "tests/reference/people.sas7bdat")
people$arm <- haven::labelled(c(1, 2, 3, 2), c(placebo = 1, drug = 2, placebo = 3))
people$age <- haven::labelled_spss(c(50, 999, 61, 70), c(refused = 999), na_values = 999)
saveRDS(people, "tests/reference/people.rds")
awkward <- data.frame(
  y = people$y, arm = haven::labelled(c("P", "D", "P", "D"), c(placebo = "P", drug = "D")),
  age = addNA(factor(c(50, NA, 61, 70))), weight = 1:4, weight = 5:8, check.names = FALSE
)
awkward$note <- haven::labelled_spss(c("a", "b", NA, "x"), c(first = "a", gone = "x"), na_values = "x")
awkward$seen <- as.POSIXlt(people$end)
awkward$scores <- matrix(1:8, 4, dimnames = list(NULL, c("early", "late")))
names(awkward)[5] <- "weight"
saveRDS(awkward, "tests/reference/awkward.rds")
