# A validation study of the prototypical design, written plainly: simulate a trial, fit weighted and
# replicated GEE, find the set of best, and see whether it excludes every inferior regime.
# Arguments: a file with each path's mean and SD, the two response rates, n, min_delta and trials.
# Prints seconds, then the share of the trials that succeeded.
library(geepack)
library(mvtnorm)
arguments <- commandArgs(TRUE)
paths <- read.table(arguments[1], col.names = c("mean", "sd"))
numbers <- as.numeric(arguments[-1])
rate <- numbers[1:2]
n <- numbers[3]
min_delta <- numbers[4]
trials <- numbers[5]

# An arm's paths are its responders, and then its non-responders by their second treatment.
path <- function(a1, r, a2) 3 * (a1 - 1) + 1 + (1 - r) * a2
regimes <- expand.grid(a2 = 1:2, a1 = 1:2)
theta <- with(regimes, rate[a1] * paths$mean[path(a1, 1, a2)] + (1 - rate[a1]) * paths$mean[path(a1, 0, a2)])
inferior <- which(max(theta) - theta >= min_delta)

excluded <- function(i, estimate, covariance) {
  contrasts <- diag(4)[-i, ]
  contrasts[, i] <- -1
  variance <- contrasts %*% covariance %*% t(contrasts)
  critical <- qmvnorm(0.95, corr = cov2cor(variance))$quantile
  any(contrasts %*% estimate > critical * sqrt(diag(variance)))
}

one_trial <- function() {
  data <- data.frame(id = 1:n, a1 = sample(2, n, TRUE), a2 = sample(2, n, TRUE))
  data$r <- rbinom(n, 1, rate[data$a1])
  on <- path(data$a1, data$r, data$a2)
  data$y <- rnorm(n, paths$mean[on], paths$sd[on])
  long <- rbind(data, transform(subset(data, r == 1), a2 = 3 - a2))
  long <- transform(long[order(long$id), ], regime = factor(2 * (a1 - 1) + a2), weight = 4 - 2 * r)
  fit <- geeglm(y ~ 0 + regime, id = id, weights = weight, data = long)
  all(sapply(inferior, excluded, coef(fit), vcov(fit)))
}

set.seed(1)
seconds <- system.time(succeeded <- replicate(trials, one_trial()))
cat(format(c(seconds[["user.self"]] + seconds[["sys.self"]], mean(succeeded)), digits = 15))
