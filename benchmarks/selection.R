# Fits susieR at its defaults for benchmarks/selection.py. Each line of input names a file that holds X and y.
suppressMessages(library(susieR))
cat(as.character(packageVersion("susieR")), sub(".*/([^/]+/[^/]+)$", "\\1", extSoftVersion()[["BLAS"]]), "\n")
input <- file("stdin", "r")
repeat {
  flush(stdout())
  job <- unlist(strsplit(readLines(input, 1), "\t"))
  if (!length(job)) break
  n <- as.integer(job[2])
  p <- as.integer(job[3])
  values <- readBin(job[1], "double", n * (p + 1))
  X <- matrix(values[1:(n * p)], n)
  y <- tail(values, n)
  time <- system.time(fit <- suppressMessages(suppressWarnings(susie(X, y))), gcFirst = FALSE)
  sets <- vapply(fit$sets$cs, function(set) sprintf("[%s]", toString(set - 1)), "")
  cat(sprintf('{"seconds": %f, "findings": [%s], "inclusion": [%s], "bound": %f}\n',
              time[[1]] + time[[2]], toString(sets), toString(round(fit$pip, 5)), tail(fit$elbo, 1)))
}
