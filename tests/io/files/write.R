# Writes the R files in this folder: Rscript write.R. All the values are invented.
cases <- data.frame(
  id = c("a", "b", "c", "d", "e"),
  cluster = factor(c("Z\u00fcrich", "Z\u00fcrich", "Bern", "Bern", "Chur")),
  age = c(34L, 3L, NA, 61L, 12L),
  onset = as.Date(c("2024-01-09", "2024-01-05", "2024-02-01", "2024-02-03", NA)),
  genotype = c("2.1", "2.1", "2.10", "2.10", NA)
)
saveRDS(cases, "cases.rds")
saveRDS(cases, "cases_text.rds", ascii = TRUE, compress = FALSE)
save(cases, file = "cases.rda", compress = "bzip2", version = 2)
save(cases, file = "cases.RData", compress = "xz")

classes <- data.frame(
  midnight = as.POSIXct(c("2024-01-09", NA), tz = "Asia/Seoul"),
  grade = ordered(c("high", NA), c("low", "high")),
  died = c(TRUE, NA),
  delay = as.difftime(c(2, 3.5), units = "days")
)
classes$parts <- as.POSIXlt(c("2024-03-01", NA), tz = "UTC")
classes$sex <- structure(c(2, 9), labels = c(male = 1, female = 2), class = c("haven_labelled", "double"))
classes$infectors <- list(c("a", "b"), NULL)
class(classes) <- c("tbl_df", "tbl", "data.frame")
saveRDS(classes, "classes.rds")

linelist <- cases[c("id", "age", "onset")]
contacts <- data.frame(from = c("b", "c"), to = c("a", "d"))
outbreak <- list(linelist = linelist, contacts = contacts)
save(outbreak, file = "outbreak.rda")
saveRDS(structure(c(outbreak, directed = TRUE), class = "epicontacts"), "epicontacts.rds")
saveRDS(structure(c(outbreak, directed = FALSE), class = "epicontacts"), "undirected.rds")

sizes <- c(1, 1, 2, 7)
secondary_cases <- c(0L, 0L, 3L, 1L)
by_size <- table(sizes)
by_cluster <- table(cluster = c(1, 2, 2, 5, 5, 5))
unnamed_table <- table(c(1, 1, 2, 3, 3, 3))
run <- function() stop("never")
save(cases, sizes, secondary_cases, by_size, by_cluster, unnamed_table, run, file = "workspace.RData")
saveRDS(sizes, "sizes.rds")
saveRDS(run, "function.rds")
saveRDS(1:2000000000, "sequence.rds")
saveRDS(matrix(c(8, 1, 4, 9), 2, dimnames = list(c("0-19", "20+"), c("0-19", "20+"))), "matrix.rds")
