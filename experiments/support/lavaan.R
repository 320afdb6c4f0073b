# Fit the models that support/lavaan.py wrote to a folder, and print the results as one line of JSON.
suppressPackageStartupMessages(library(lavaan))
folder <- commandArgs(trailingOnly = TRUE)[1]
job <- jsonlite::fromJSON(file.path(folder, "job.json"))
table <- read.csv(file.path(folder, "table.csv"))
items <- setdiff(names(table), "group")

# The delta parameterization cannot fit an item that predicts another. The standardized solution
# is the same under both.
scaling <- function(syntax) {
  if (any(lavNames(lavaanify(syntax), "eqs.x") %in% items)) "theta" else "delta"
}

fit <- function(syntax) {
  if ("group" %in% names(table)) {
    lavaan(syntax, table, ordered = items, group = "group", auto.var = TRUE)
  } else if (is.null(job$correlation)) {
    sem(syntax, table, ordered = items, parameterization = scaling(syntax))
  } else {
    from_moments(syntax)
  }
}

# lavaan takes given correlations only with thresholds, so each column gets an idle one.
from_moments <- function(syntax) {
  order <- lavNames(lavaanify(syntax), "ov")
  size <- length(order)
  dimnames(job$correlation) <- list(items, items)
  numbers <- 0 * job$correlation
  numbers[lower.tri(numbers)] <- seq_len(nrow(job$covariance))
  pairs <- (numbers + t(numbers))[order, order][lower.tri(numbers)]
  gamma <- lav_matrix_bdiag(diag(size), nrow(table) * job$covariance[pairs, pairs])
  thresholds <- setNames(numeric(size), paste0(order, "|t1"))
  attr(thresholds, "th.idx") <- setNames(seq_len(size), names(thresholds))
  sem(syntax,
    sample.cov = job$correlation[order, order], sample.mean = setNames(numeric(size), order),
    sample.th = thresholds, sample.nobs = nrow(table), NACOV = gamma,
    WLS.V = diag(1 / diag(gamma)), estimator = "WLSMV", ordered = order,
    fixed.x = FALSE, conditional.x = FALSE, parameterization = scaling(syntax)
  )
}

# Here the table is a correlation matrix. A heavy weight on its diagonal holds the variances at 1.
unweighted <- function(syntax) {
  order <- lavNames(lavaanify(syntax), "ov")
  given <- as.matrix(table, rownames.force = FALSE)[match(order, items), order]
  rownames(given) <- order
  weights <- ifelse(lav_matrix_vech(diag(length(order))) == 1, 1e4, 1)
  model <- suppressWarnings(sem(syntax,
    sample.cov = given, sample.nobs = 1000, sample.cov.rescale = FALSE, estimator = "DWLS",
    WLS.V = diag(weights), NACOV = diag(1 / weights), ordered = FALSE, fixed.x = FALSE,
    se = "none", test = "standard"
  ))
  if (!lavInspect(model, "converged") || !suppressWarnings(lavInspect(model, "post.check"))) {
    return(list(model = syntax))
  }
  rows <- standardizedSolution(model, se = FALSE)
  estimates <- setNames(as.list(round(rows$est.std, 5)), paste(rows$lhs, rows$op, rows$rhs))
  list(model = syntax, df = lavInspect(model, "test")[[1]]$df, estimates = estimates)
}

wanted <- c("chisq.scaled", "df", "cfi.scaled", "tli.scaled", "rmsea.scaled", "srmr")
describe <- function(model) {
  list(solution = standardizedSolution(model), measures = as.list(fitMeasures(model, wanted)))
}

if (isTRUE(job$unweighted)) {
  result <- lapply(job$models, unweighted)
} else if (job$calls > 0) {
  seconds <- replicate(job$calls, system.time(describe(fit(job$models)))[["elapsed"]])
  result <- list(first = seconds[1], repeated = median(seconds[-1]))
} else {
  fits <- lapply(job$models, fit)
  result <- lapply(fits, describe)
  for (k in seq_along(fits)) {
    result[[k]]$raw <- parameterEstimates(fits[[k]])
    if (job$nested && k > 1) {
      test <- lavTestLRT(fits[[k - 1]], fits[[k]])
      result[[k]]$difference <- list(chisq = test[2, "Chisq diff"], pvalue = test[2, "Pr(>Chisq)"])
    }
  }
}
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA), "\n")
