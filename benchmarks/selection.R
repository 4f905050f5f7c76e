# Fits susieR for benchmarks/selection.py. Each line of input names a file that holds X and y, and gives the
# shape of X, whether to refine, and a sample size. If that is not 0, the file holds R and z instead.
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
  refine <- as.logical(job[4])
  size <- as.integer(job[5])
  warned <- FALSE
  note <- function(condition) {
    warned <<- TRUE
    tryInvokeRestart("muffleWarning")
  }
  run <- function() if (size) susie_rss(y, X, size, refine = refine) else susie(X, y, refine = refine)
  # susie_rss stops if it finds z and R too far apart. That counts as a warning, and no set.
  refused <- function(condition) if (size) list(pip = rep(0, p), elbo = 0) else stop(condition)
  time <- system.time(gcFirst = FALSE, fit <- tryCatch(
    withCallingHandlers(suppressMessages(run()), warning = note, error = note), error = refused
  ))
  sets <- vapply(fit$sets$cs, function(set) sprintf("[%s]", toString(set - 1)), "")
  cat(sprintf('{"seconds": %f, "findings": [%s], "inclusion": [%s], "bound": %f, "warned": %d}\n',
              time[[1]] + time[[2]], toString(sets), toString(round(fit$pip, 5)), tail(fit$elbo, 1), warned))
}
