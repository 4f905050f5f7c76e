# Time glmnet's calls: `Rscript glmnet.R FOLDER`. It speaks as worker.py does, but a request is a list in R.
suppressMessages(library(glmnet))
setwd(commandArgs(trailingOnly = TRUE)[1])
say <- function(...) {
  cat(sprintf(...), "\n", sep = "")
  flush(stdout())
}

read <- function(name) {
  stream <- file(name, "rb")
  on.exit(close(stream))
  head <- readBin(stream, "double", 3)
  body <- readBin(stream, "double", file.size(name) / 8 - 3)
  if (!head[3]) return(matrix(body, head[1], head[2]))
  entries <- matrix(body, ncol = 3)
  Matrix::sparseMatrix(entries[, 1] + 1, entries[, 2] + 1, x = entries[, 3], dims = head[1:2])
}

# Each kind of request gives the call to time, and a function from its result to a matrix.
fit <- function(request, X, y) {
  if (request$family == "cox") colnames(y) <- c("time", "status")
  groups <- if (file.exists("groups.in")) read("groups.in")
  alpha <- if (request$call == "cv.glmnet(alpha=0.5)") 0.5 else 1
  glmnet.control(factory = TRUE)
  list(
    call = function() {
      set.seed(0)
      folds <- if (length(groups)) sample(length(unique(groups)))[factor(groups)] %% 10 + 1
      cv.glmnet(X, drop(y), family = request$family, alpha = alpha, foldid = folds)
    },
    outcome = function(tuned) {
      new <- read("new.in")
      coefs <- coef(tuned, s = "lambda.min")
      coefs <- as.matrix(if (is.list(coefs)) do.call(cbind, coefs) else coefs)
      used <- rowSums(tail(coefs, ncol(X)) != 0) > 0
      structure(matrix(predict(tuned, new, s = "lambda.min"), nrow(new)), size = sum(used))
    }
  )
}

path <- function(request, X, y) {
  alphas <- drop(read("alphas.in"))
  glmnet.control(fdev = 0, devmax = 1)  # solve the whole grid
  list(
    call = function() {
      glmnet(X, drop(y), lambda = alphas, standardize = FALSE, intercept = FALSE, maxit = 1e8,
             thresh = request$tol, type.gaussian = if (nrow(X) > ncol(X)) "covariance" else "naive")
    },
    outcome = function(solved) t(as.matrix(solved$beta))
  )
}

invisible(cv.glmnet(matrix(rnorm(500), 100), rnorm(100)))  # loads its code
say('{"version": "%s", "blas": "%s"}', format(packageVersion("glmnet")), extSoftVersion()[["BLAS"]])
requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  request <- eval(str2lang(line))
  X <- read("X.in")
  y <- read("y.in")
  task <- list(fit = fit, path = path)[[request$kind]](request, X, y)
  times <- c()
  while (!length(times) || sum(times) < request$spend) {
    packages <- length(loadedNamespaces())
    say('{"clock": true}')
    start <- Sys.time()
    result <- suppressWarnings(task$call())
    seconds <- as.numeric(Sys.time() - start, units = "secs")
    say('{"clock": false}')
    if (length(loadedNamespaces()) == packages) times <- c(times, seconds)
  }
  out <- task$outcome(result)
  writeBin(as.double(c(dim(out), 0, out)), "out")
  size <- if (length(attr(out, "size"))) sprintf(', "size": %d', attr(out, "size")) else ""
  say('{"seconds": %f%s}', min(times), size)
}
