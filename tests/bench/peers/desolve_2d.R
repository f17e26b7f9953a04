# Rscript desolve_2d.R LIBRARY FILE ACCURACY
# FILE holds the 8 parameters of sir_2d, the initial state, and each day's totals of S, I and R.
# Prints the seconds of the quickest method and tolerance that meet the accuracy.
suppressMessages(library(deSolve))
arguments <- commandArgs(trailingOnly = TRUE)
dyn.load(arguments[1])
numbers <- scan(arguments[2], quiet = TRUE)
parameters <- numbers[1:8]
side <- parameters[8]
initial <- numbers[8 + 1:(3 * side^2)]
reference <- matrix(numbers[-(1:(8 + 3 * side^2))], ncol = 3, byrow = TRUE)
days <- seq_len(nrow(reference)) - 1

rates <- function(time, state, given) {
  list(.C("sir_2d", given, state, slopes = double(length(state)))$slopes)
}

# With compiled code ode.2D always uses lsodes, whose sparse factors are far slower here. So it
# gets the C code through R, and plain ode gets it directly.
solvers <- list(
  function(tolerance) {
    ode.2D(initial, days, rates, parameters,
      nspec = 3, dimens = c(side, side), method = "adams", rtol = tolerance, atol = tolerance
    )
  },
  function(tolerance) {
    ode(initial, days, "sir_2d_for_desolve", NULL, "adams",
      dllname = "sir_2d", initfunc = NULL, rpar = parameters, rtol = tolerance, atol = tolerance
    )
  },
  function(tolerance) {
    ode(initial, days, "sir_2d_for_desolve", NULL, "ode23",
      dllname = "sir_2d", initfunc = NULL, rpar = parameters, rtol = tolerance, atol = tolerance
    )
  }
)

error_of <- function(states) {
  max(sapply(1:3, function(k) {
    totals <- rowSums(states[, 1 + (k - 1) * side^2 + 1:side^2]) * parameters[7]^2
    max(abs(totals - reference[, k])) / max(reference[, k])
  }))
}

best <- Inf
for (solve in solvers) {
  for (tolerance in 10^(-3:-10)) {
    seconds <- system.time(states <- solve(tolerance))[["elapsed"]]
    if (error_of(states) <= as.numeric(arguments[3])) {
      best <- min(best, seconds, system.time(solve(tolerance))[["elapsed"]])
      break
    }
  }
}
stopifnot(is.finite(best))
cat(best, "\n")
