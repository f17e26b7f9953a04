# Rscript desolve.R LIBRARY FUNCTION FILE STATES DAYS ACCURACY SECONDS
# FILE holds the reference solution by day, and then the function's numbers.
# Prints the median seconds of the quickest method and tolerance that meet the accuracy.
suppressMessages(library(deSolve))
arguments <- commandArgs(trailingOnly = TRUE)
dyn.load(arguments[1])
numbers <- scan(arguments[3], quiet = TRUE)
states <- as.integer(arguments[4])
days <- 0:as.integer(arguments[5])
size <- states * length(days)
reference <- matrix(numbers[1:size], ncol = states, byrow = TRUE)
extra <- numbers[-(1:size)]

solve <- function(method, tolerance) {
  ode(reference[1, ], days, arguments[2], NULL, method,
    dllname = "rates", initfunc = NULL, rpar = extra, rtol = tolerance, atol = tolerance
  )
}

median_seconds <- function(method, tolerance) {
  spans <- c()
  while (sum(spans) < as.numeric(arguments[7])) {
    began <- Sys.time()
    for (turn in 1:10) solve(method, tolerance)
    spans <- c(spans, as.numeric(Sys.time() - began, units = "secs"))
  }
  median(spans) / 10
}

best <- Inf
for (method in c("lsoda", "adams", "ode45")) {
  for (tolerance in 10^seq(-5, -13, by = -0.5)) {
    error <- abs(solve(method, tolerance)[, -1] - reference) / pmax(abs(reference), 1)
    if (max(error) <= as.numeric(arguments[6])) {
      best <- min(best, median_seconds(method, tolerance))
      break
    }
  }
}
stopifnot(is.finite(best))
cat(best, "\n")
