# Arguments: a covariance file, and how many regimes to do. Prints seconds, then critical values.
library(mvtnorm)
arguments <- commandArgs(TRUE)
sigma <- as.matrix(read.table(arguments[1]))
critical <- function(i) {
  contrasts <- diag(nrow(sigma))[-i, ]
  contrasts[, i] <- -1
  qmvnorm(0.95, corr = cov2cor(contrasts %*% sigma %*% t(contrasts)))$quantile
}
set.seed(1)
seconds <- numeric(3)
for (k in 1:3) {
  seconds[k] <- sum(system.time(values <- sapply(seq_len(as.integer(arguments[2])), critical))[c("user.self", "sys.self")])
}
cat(format(c(median(seconds), values), digits = 15))
