# cv.glmnet at its defaults. Arguments: the folder with the inputs, n, p, the family and the number of splits.
# With no splits it times the fit on all the rows. Otherwise it writes each split's coefficients at lambda.min.
# If the folder has groups, the rows of one group share a fold.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
n <- as.integer(arguments[2])
p <- as.integer(arguments[3])
family <- arguments[4]
splits <- as.integer(arguments[5])
numbers <- function(name) readBin(name, "double", file.size(name) / 8)

X <- if (file.exists("rows.bin")) {
  Matrix::sparseMatrix(numbers("rows.bin") + 1, numbers("columns.bin") + 1, x = numbers("X.bin"), dims = c(n, p))
} else {
  matrix(numbers("X.bin"), n, p)
}
y <- matrix(numbers("y.bin"), n)
if (family == "cox") colnames(y) <- c("time", "status")
groups <- if (file.exists("groups.bin")) numbers("groups.bin")
tuned <- function(X, y, groups = NULL) {
  set.seed(0)
  folds <- if (length(groups)) sample(length(unique(groups)))[factor(groups)] %% 10 + 1
  suppressWarnings(cv.glmnet(X, drop(y), family = family, foldid = folds))
}

for (k in seq_len(splits) - 1) {
  test <- numbers(sprintf("test%d.bin", k)) + 1
  coefs <- coef(tuned(X[-test, ], y[-test, , drop = FALSE], groups[-test]), s = "lambda.min")
  coefs <- as.matrix(if (is.list(coefs)) do.call(cbind, coefs) else coefs)
  writeBin(as.vector(if (family == "cox") rbind(0, coefs) else coefs), sprintf("coefs%d.bin", k))
}
if (splits == 0) {
  set.seed(0)
  few <- sample(n, min(n, 150))
  invisible(tuned(matrix(rnorm(5 * length(few)), ncol = 5), y[few, , drop = FALSE]))  # loads its code
  times <- c()
  while (length(times) < 5 && sum(times) < 1) times <- c(times, sum(system.time(tuned(X, y))[1:2]))
  peak <- 1024 * as.numeric(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE)))
  writeLines(sprintf('{"seconds": %f, "peak_bytes": %.0f}', min(times), peak), "cost.json")
}
