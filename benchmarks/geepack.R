# Argument: replicated data (id, regime, weight, y). Prints seconds, then means, then their errors.
library(geepack)
long <- read.table(commandArgs(TRUE)[1], col.names = c("id", "regime", "weight", "y"))
long$regime <- factor(long$regime)
seconds <- numeric(5)
for (k in 1:5) {
  seconds[k] <- sum(system.time(fit <- geeglm(y ~ 0 + regime, id = id, weights = weight, data = long))[c("user.self", "sys.self")])
}
cat(format(c(median(seconds), coef(fit), sqrt(diag(vcov(fit)))), digits = 15))
