# Time one Lasso path. Arguments: the folder with the inputs, n, p and the threshold.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
n <- as.integer(arguments[2])
p <- as.integer(arguments[3])
Z <- matrix(readBin("Z.bin", "double", n * p), n, p)
y <- readBin("y.bin", "double", n)
alphas <- readBin("alphas.bin", "double", 1000)
glmnet.control(fdev = 0, devmax = 1)  # solve the whole grid
invisible(glmnet(Z[, 1:10], y))  # loads its code

start <- Sys.time()
fit <- glmnet(Z, y, lambda = alphas, standardize = FALSE, intercept = FALSE, maxit = 1e8,
              thresh = as.numeric(arguments[4]), type.gaussian = if (n > p) "covariance" else "naive")
seconds <- as.numeric(Sys.time() - start, units = "secs")
writeBin(c(seconds, as.vector(as.matrix(fit$beta))), "result.bin")
