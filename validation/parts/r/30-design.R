# ---- The design ------------------------------------------------------------------------------------------------------

centre <- function(columns) {
  size <- dim(columns)
  columns - rep.int(.colMeans(columns, size[1], size[2]), rep.int(size[1], size[2]))
}

# A power of two near the spread of the values. Dividing by it rounds nothing.
unit_of <- function(values) {
  spread <- diff(range(values, na.rm = TRUE))
  if (spread > 0) 2^round(log2(spread)) else 1
}

standardize <- function(values) (values - mean(values, na.rm = TRUE)) / unit_of(values)

# Centred, uncorrelated columns that span the same space as the given ones, in the same order, without those that
# the earlier ones make redundant. No effect, error or adjusted mean depends on this choice of basis. Each keeps the
# direction of the column that it comes from, so a replayed imputation does not depend on it either.
orthogonal_basis <- function(columns) {
  columns <- centre(columns)
  decomposition <- qr(columns, tol = 1e-7)
  rank <- seq_len(decomposition$rank)
  kept <- decomposition$pivot[rank]
  columns <- columns[, kept, drop = FALSE]
  if (length(kept)) {
    R <- qr.R(decomposition)[rank, rank, drop = FALSE]
    columns <- columns %*% backsolve(R, diag(sqrt(nrow(columns)) * sign(diag(R)), length(kept)))
  }
  list(columns = columns, kept = kept)
}

# The participants `rows` of an analysis set, ready to fit. The outcome is (y - origin) / unit. `baseline` spans x
# and m, and its first `covariate_count` columns span x. `x_and_m` has the columns themselves, in the contract's order.
make_trial <- function(set, rows, drop_redundant = FALSE) {
  x <- matrix(0, length(rows), 0)
  for (covariate in set$covariates) {
    values <- covariate[rows]
    if (anyNA(values)) fail("participant ", set$ids[rows][is.na(values)][1], " lacks a covariate.")
    levels <- if (is.character(values)) sort(unique(values), method = "radix")
    x <- cbind(x, if (length(levels)) outer(values, levels[-1], "==") else standardize(values))
  }
  m <- set$twin$m[rows]
  log_s2 <- set$twin$log_s2[rows]
  usable <- is.finite(m + log_s2)
  if (!all(usable)) fail("participant ", set$ids[rows][!usable][1], " lacks a twin with a positive variance.")
  columns <- cbind(x, if (length(m)) standardize(m))
  basis <- orthogonal_basis(columns)
  if (!drop_redundant && length(basis$kept) < ncol(columns)) fail("a covariate or the twin's mean is redundant.")
  y <- set$y[rows]
  list(
    y = standardize(y), origin = mean(y, na.rm = TRUE), unit = unit_of(y),
    ids = set$ids[rows], arm = set$arm[rows], arm_names = set$arm_names, stratum = set$stratum[rows],
    baseline = basis$columns, covariate_count = sum(basis$kept <= ncol(x)), log_s2 = log_s2,
    covariates = lapply(set$covariates, `[`, rows), x_and_m = columns
  )
}

# V is 1, w, the centred columns of x and m, and with interactions their products with each treatment in turn.
make_design <- function(trial, method, rules) {
  arms <- length(trial$arm_names)
  width <- switch(method, unadjusted = 0, ancova = trial$covariate_count, ncol(trial$baseline))
  x <- centre(trial$baseline[, seq_len(width), drop = FALSE])
  w <- diag(arms)[trial$arm, -1, drop = FALSE]
  design <- list(V = cbind(1, w, x), arms = arms)
  if (rules$interactions && width > 0) {
    design$products <- ncol(design$V) + seq_len(width * (arms - 1))
    design$V <- cbind(design$V, w[, rep(seq_len(arms - 1), each = width), drop = FALSE] * as.vector(x))
    design$S <- crossprod(x) / (nrow(x) - 1)
  }
  design
}
