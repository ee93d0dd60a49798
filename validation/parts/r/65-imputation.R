# ---- Multiple imputation ---------------------------------------------------------------------------------------------

# Returns a function that gives one arm's outcomes, newly completed at each call. `visits` has a column a visit, the
# outcome last. Each row is scaled by the root of its weight, which leaves ordinary regressions.
#
# Only the gaps need a Markov chain. Given them, the pattern is monotone and the parameters are drawn exactly. One
# chain serves all imputations, thinned so that they are as good as independent.
#
# With the package's `variates` it is called once, and follows "The order of an imputation" in the contract instead.
arm_imputer <- function(visits, baseline, root_q, variates = NULL) {
  outcome <- visits[, ncol(visits)]
  if (!anyNA(outcome)) return(function() outcome)
  replay <- !is.null(variates)
  normal <- variates$normal %or% stats::rnorm
  chisq <- variates$chisq %or% stats::rchisq
  Z <- cbind(1, orthogonal_basis(baseline)$columns) * root_q
  Y <- visits * root_q
  fixed <- seq_len(ncol(Z))
  visit_numbers <- seq_len(ncol(Y))
  seen <- !is.na(Y)
  if (any(colSums(seen) < ncol(Z) + visit_numbers + 2)) fail("too few values are observed to impute from.")
  last_seen <- max.col(cbind(TRUE, seen), "last") - 1
  gap <- !seen & col(seen) < last_seen
  with_gap <- which(rowSums(gap) > 0)
  patterns <- split(with_gap, apply(seen[with_gap, , drop = FALSE], 1, paste, collapse = ""))
  attended <- lapply(visit_numbers, function(j) which(last_seen >= j))
  Y[!seen] <- outer(root_q, colMeans(visits, na.rm = TRUE))[!seen]

  # The model as Y L = Z A + standard normal noise, where L is upper triangular and column j is visit j's regression.
  draw_parameters <- function() {
    L <- matrix(0, ncol(Y), ncol(Y))
    A <- matrix(0, ncol(Z), ncol(Y))
    both <- cbind(Z, Y)
    for (j in visit_numbers) {
      k <- ncol(Z) + j - 1
      fit <- .lm.fit(both[attended[[j]], seq_len(k), drop = FALSE], Y[attended[[j]], j])
      if (fit$rank < k) fail("an imputation regression is singular.")
      sigma <- sqrt(sum(fit$residuals^2) / chisq(1, length(attended[[j]]) - k))
      sigma <- max(sigma, 1e-12) # A visit that is predicted exactly.
      z <- normal(k)
      if (replay) z <- z * sign(diag(fit$qr)) # As if the triangular factor had a positive diagonal.
      beta <- fit$coefficients + sigma * backsolve(fit$qr, z, k = k)
      A[, j] <- beta[fixed] / sigma
      L[seq_len(j), j] <- c(-beta[-fixed], 1) / sigma
    }
    list(L = L, A = A)
  }

  # Given the visits up to the last one seen, the gaps are normal: least squares on freshly drawn noise.
  draw_gaps <- function(model) {
    for (rows in patterns) {
      upto <- seq_len(last_seen[rows[1]])
      open <- which(gap[rows[1], ])
      known <- Y[rows, upto, drop = FALSE]
      known[, open] <- 0
      target <- Z[rows, , drop = FALSE] %*% model$A[, upto, drop = FALSE] - known %*% model$L[upto, upto] +
        normal(length(known))
      Y[rows, open] <<- t(.lm.fit(t(model$L[open, upto, drop = FALSE]), t(target), tol = 0)$coefficients)
    }
  }

  # The contract draws the gaps a visit at a time, each given the participant's other gaps too.
  draw_gaps_by_visit <- function(model) {
    for (j in which(colSums(gap) > 0)) {
      rows <- which(gap[, j])
      noise <- Y[rows, , drop = FALSE] %*% model$L - Z[rows, , drop = FALSE] %*% model$A
      slope <- outer(last_seen[rows], visit_numbers, ">=") * rep(model$L[j, ], each = length(rows))
      precision <- rowSums(slope^2)
      Y[rows, j] <<- Y[rows, j] - rowSums(slope * noise) / precision + normal(length(rows)) / sqrt(precision)
    }
  }

  # A round has one such sweep, and another for as long as the next variate is a normal.
  sweep_gaps <- function(model) {
    draw_gaps_by_visit(model)
    while (variates$normal_is_next()) draw_gaps_by_visit(model)
  }

  advance <- function(rounds, draw) for (round in seq_len(rounds)) draw(draw_parameters())
  thinning <- 0
  if (any(gap) && replay) {
    share <- max(vapply(attended, function(rows) mean(rows %in% with_gap), 0))
    advance(min(max(ceiling(log(1e-6) / log(min(share, 0.99))), 10), 200), sweep_gaps)
  } else if (any(gap)) {
    # The chain forgets at about the rate of the share of rows with a gap. A tenth is added, for safety.
    share <- max(vapply(visit_numbers, function(j) mean(rowSums(gap[attended[[j]], seq_len(j), drop = FALSE]) > 0), 0))
    thinning <- ceiling(log(0.02) / log(min(share + 0.1, 0.975)))
    advance(20 * thinning, draw_gaps)
  }

  function() {
    advance(thinning, draw_gaps)
    model <- draw_parameters()
    completed <- Y
    for (j in visit_numbers) {
      rows <- which(last_seen < j)
      before <- seq_len(j - 1)
      expected <- Z[rows, , drop = FALSE] %*% model$A[, j] -
        completed[rows, before, drop = FALSE] %*% model$L[before, j]
      completed[rows, j] <- (expected + normal(length(rows))) / model$L[j, j]
    }
    replace(completed[, ncol(Y)] / root_q, seen[, ncol(Y)], outcome[seen[, ncol(Y)]])
  }
}

# For each arm, the arguments of `arm_imputer`.
imputation_arms <- function(set, trial, gamma1) {
  root_q <- if (is.null(gamma1)) rep(1, length(trial$y)) else exp(-gamma1 * (trial$log_s2 - mean(trial$log_s2)) / 2)
  visits <- do.call(cbind, c(lapply(set$auxiliary, standardize), list(trial$y)))
  lapply(split(seq_along(trial$y), trial$arm), function(rows) {
    list(visits = visits[rows, , drop = FALSE], baseline = trial$x_and_m[rows, , drop = FALSE], root_q = root_q[rows])
  })
}

# The script's own imputed outcomes, with a row for each that is missing and a column an imputation.
own_imputations <- function(arms, trial, missing) {
  use_seed(number(missing$seed))
  members <- split(seq_along(trial$y), trial$arm)
  imputers <- lapply(arms, do.call, what = arm_imputer)
  M <- min(max(number(missing$imputations), 200), 500)
  matrix(ncol = M, vapply(seq_len(M), function(imputation) {
    y <- trial$y
    for (arm in seq_along(members)) y[members[[arm]]] <- imputers[[arm]]()
    y[is.na(trial$y)]
  }, numeric(sum(is.na(trial$y)))))
}

# How far the package's imputed outcomes, `theirs`, are from those that its variates give.
replay_row <- function(arms, trial, theirs, variates) {
  completed <- lapply(arms, function(arm) arm_imputer(arm$visits, arm$baseline, arm$root_q, variates)())
  ours <- trial$origin + trial$unit * unsplit(completed, trial$arm)[is.na(trial$y)]
  differences <- abs(ours - theirs) / pmax(abs(ours), trial$unit * diff(range(trial$y, na.rm = TRUE)))
  difference <- if (variates$matched() && all(is.finite(differences))) max(0, differences) else 1
  output_rows("draws", c(replay_difference = difference), item = "imputation")
}

# Do the package's imputed outcomes rank among the script's own as if both came from one distribution?
imputed_rows <- function(trial, theirs, ours) {
  theirs <- theirs[, colSums(!is.finite(theirs)) == 0, drop = FALSE]
  S <- ncol(theirs)
  if (S == 0) return(NULL)
  values <- cbind((theirs - trial$origin) / trial$unit, ours)
  # Where the model predicts an outcome exactly, its imputations differ by rounding alone, and are ties.
  rounding <- 1e-9 * diff(range(trial$y, na.rm = TRUE))
  centred_ranks <- function(x) if (max(x) - min(x) < rounding) 0 * x else (rank(x) - 0.5) / length(x) - 0.5
  z <- function(scores) {
    sd <- stats::sd(scores)
    if (sd < 1e-12) 0 else (mean(scores[seq_len(S)]) - mean(scores)) / (sd * sqrt(1 / S - 1 / length(scores)))
  }
  arms <- trial$arm[is.na(trial$y)]
  rows_for(sort(unique(arms)), function(arm) {
    u <- apply(values[arms == arm, , drop = FALSE], 1, centred_ranks)
    output_rows("imputed", c(z_location = z(rowMeans(u)), z_spread = z(rowMeans(u^2))), arm = trial$arm_names[arm])
  })
}

# The rows of an analysis under imputation and, in the full comparison, the package's deciding fits, pooled.
multiple_imputation <- function(set, missing, rules, stem) {
  trial <- make_trial(set, seq_along(set$ids))
  weights <- NULL
  if (!is.null(set$twin)) {
    observed <- make_trial(set, which(!is.na(set$y)), drop_redundant = TRUE)
    weights <- fit_weights(make_design(observed, "procova", rules), observed$y, observed$log_s2, rules) %or%
      fail("the weighted fit to the participants with an outcome is refused.")
  }
  arms <- imputation_arms(set, trial, weights$gamma1)
  imputations <- own_imputations(arms, trial, missing)
  sets <- completed_sets(trial, missing, rules)
  n <- cbind(n = rep(length(trial$y), length(trial$arm_names) - 1))
  rows <- rbind(
    if (!is.null(weights)) weights_rows(weights),
    rows_for(rules$methods, function(method) arm_rows("effect", method, trial, n)),
    own_pooled_rows(sets, imputations, trial, rules)
  )
  if (!rules$full) return(list(rows = rows))

  columns <- sets$columns
  D <- number(missing$imputations)
  draws <- read_draws(paste0(stem, "-imputation"), columns$name, D, 40, trial$ids[is.na(trial$y)])
  if (anyNA(draws$statistics)) fail("a completed set of the package lacks a statistic.")
  # An imputation that repeats an earlier one is invalid, like one that is not finite.
  draws$sample[, duplicated(lapply(seq_along(draws$sampled), function(i) draws$sample[, i]))] <- NA
  variates <- read_variates(paste0(stem, "-imputation-variates.csv"))
  procedure <- list(valid = function(drawn) TRUE, refit = function(drawn) {
    columns$origin + columns$unit * sets$statistics((drawn - trial$origin) / trial$unit, fit_method, all = TRUE)
  })
  scale_of <- function(values) {
    error <- sqrt(max(0, values[columns$part == "effect" & columns$power == 2], na.rm = TRUE))
    pmax(abs(values), error^columns$power)
  }
  pooled <- pooled_results(sets, draws$statistics / rep(columns$unit, each = D), trial, rules)
  rows <- rbind(
    rows, pooled$rows, refit_rows(draws, procedure, "imputation", scale_of = scale_of),
    replay_row(arms, trial, draws$sample[, draws$replayed], variates), imputed_rows(trial, draws$sample, imputations)
  )
  list(rows = rows, fit = pooled$fit, trial = trial)
}
