# ---- Multiple imputation ---------------------------------------------------------------------------------------------

# Returns a function that gives one arm's outcomes, newly completed at each call. `visits` has a column a visit, the
# outcome last. Each row is scaled by the root of its weight, which leaves ordinary regressions.
#
# Only the gaps need a Markov chain. Given them, the pattern is monotone and the parameters are drawn exactly. One
# chain serves all imputations, thinned so that they are as good as independent.
arm_imputer <- function(visits, baseline, root_q) {
  outcome <- visits[, ncol(visits)]
  if (!anyNA(outcome)) return(function() outcome)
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
  Y[!seen] <- 0

  # The model as Y L = Z A + standard normal noise, where L is upper triangular and column j is visit j's regression.
  draw_parameters <- function() {
    L <- matrix(0, ncol(Y), ncol(Y))
    A <- matrix(0, ncol(Z), ncol(Y))
    both <- cbind(Z, Y)
    for (j in visit_numbers) {
      k <- ncol(Z) + j - 1
      fit <- .lm.fit(both[attended[[j]], seq_len(k), drop = FALSE], Y[attended[[j]], j])
      if (fit$rank < k) fail("an imputation regression is singular.")
      sigma <- sqrt(sum(fit$residuals^2) / stats::rchisq(1, length(attended[[j]]) - k))
      sigma <- max(sigma, 1e-12) # A visit that is predicted exactly.
      beta <- fit$coefficients + sigma * backsolve(fit$qr, stats::rnorm(k), k = k)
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
        stats::rnorm(length(known))
      Y[rows, open] <<- t(.lm.fit(t(model$L[open, upto, drop = FALSE]), t(target), tol = 0)$coefficients)
    }
  }

  # The chain forgets at about the rate of the share of rows with a gap. A tenth is added, for safety.
  share <- max(vapply(visit_numbers, function(j) mean(rowSums(gap[attended[[j]], seq_len(j), drop = FALSE]) > 0), 0))
  thinning <- if (share > 0) ceiling(log(0.02) / log(min(share + 0.1, 0.975))) else 0
  advance <- function(rounds) for (round in seq_len(rounds)) draw_gaps(draw_parameters())
  advance(20 * thinning)

  function() {
    advance(thinning)
    model <- draw_parameters()
    completed <- Y
    for (j in visit_numbers) {
      rows <- which(last_seen < j)
      before <- seq_len(j - 1)
      expected <- Z[rows, , drop = FALSE] %*% model$A[, j] -
        completed[rows, before, drop = FALSE] %*% model$L[before, j]
      completed[rows, j] <- (expected + stats::rnorm(length(rows))) / model$L[j, j]
    }
    ifelse(is.na(outcome), completed[, ncol(Y)] / root_q, outcome)
  }
}

# Rubin's rules with Barnard and Rubin's degrees of freedom, and the jackknife error of each result. `estimates` and
# `variances` have a row an imputation and a column an arm.
pooled_rows <- function(part, method, trial, rules, estimates, variances, df, origin = 0, item = "") {
  pool <- function(M, estimate, within, between) {
    total <- within + (1 + 1 / M) * between
    lambda <- (1 + 1 / M) * between / total
    pooled_df <- 1 / (lambda^2 / (M - 1) + (df + 3) / (df * (df + 1) * (1 - lambda)))
    interval(estimate, sqrt(total), pooled_df, rules, 1)
  }
  M <- nrow(estimates)
  values <- mc_error <- NULL
  for (j in seq_len(ncol(estimates))) {
    average <- mean(estimates[, j])
    away <- estimates[, j] - average
    W <- variances[, j]
    values <- rbind(values, pool(M, average, mean(W), sum(away^2) / (M - 1)))
    between <- pmax(sum(away^2) - away^2 * M / (M - 1), 0) / (M - 2)
    without_one <- pool(M - 1, -away / (M - 1), (sum(W) - W) / (M - 1), between)
    mc_error <- rbind(mc_error, sqrt(colSums(centre(without_one)^2) * (M - 1) / M))
  }
  values <- trial$unit * values + rep(origin * (colnames(values) != "std_error"), each = nrow(values))
  arm_rows(part, method, trial, values, item, trial$unit * mc_error, M)
}

imputation_rows <- function(set, missing, rules) {
  trial <- make_trial(set, seq_along(set$ids))
  root_q <- rep(1, length(trial$y))
  weights <- NULL
  if (!is.null(set$twin)) {
    observed <- make_trial(set, which(!is.na(set$y)), drop_redundant = TRUE)
    weights <- fit_weights(make_design(observed, "procova", rules)$V, observed$y, observed$log_s2, rules) %or%
      fail("the weighted fit to the participants with an outcome is refused.")
    root_q <- exp(-weights$gamma1 * (trial$log_s2 - mean(trial$log_s2)) / 2)
  }

  use_seed(number(missing$seed))
  visits <- do.call(cbind, c(lapply(set$auxiliary, standardize), list(trial$y)))
  members <- split(seq_along(trial$y), trial$arm)
  imputers <- lapply(members, function(rows) {
    arm_imputer(visits[rows, , drop = FALSE], trial$baseline[rows, , drop = FALSE], root_q[rows])
  })

  # Shifts of the imputed outcomes: the plan's delta for each arm, and one unit in the tipping-point arms.
  imputed <- is.na(trial$y) / trial$unit
  delta <- imputed * unname(vapply(trial$arm_names, function(arm) number(missing$delta[[arm]], 0), 0))[trial$arm]
  tipped <- imputed * (trial$arm_names %in% (unlist(missing$tipping_point$arms) %or% trial$arm_names[-1]))[trial$arm]
  tips <- number(missing$tipping_point$deltas)

  # Each completed set gets every fit, and then the deciding fit at each tipping-point delta.
  methods <- c(rules$methods, rep(rules$deciding, length(tips)))
  shifts <- c(rep(0, length(rules$methods)), tips)
  designs <- by_name(rules$methods, function(method) make_design(trial, method, rules))
  results <- lapply(seq_len(min(max(number(missing$imputations), 200), 500)), function(imputation) {
    y <- trial$y
    for (arm in seq_along(members)) y[members[[arm]]] <- imputers[[arm]]()
    lapply(seq_along(methods), function(i) {
      trial$y <- y + delta + shifts[i] * tipped
      fit <- must_fit(trial, methods[i], rules, by_formula, designs[[methods[i]]])
      c(list(effect = fit$effect, effect_variance = fit$error^2), if (i <= length(rules$methods)) adjusted_means(fit))
    })
  })

  rbind(
    if (!is.null(weights)) weights_rows(weights),
    rows_for(seq_along(methods), function(i) {
      across <- function(name) do.call(rbind, lapply(results, function(result) result[[i]][[name]]))
      pooled <- function(part, estimate, variance, ...) {
        V <- designs[[methods[i]]]$V
        pooled_rows(part, methods[i], trial, rules, across(estimate), across(variance), nrow(V) - ncol(V), ...)
      }
      tip <- i - length(rules$methods)
      if (tip > 0) return(pooled("tipping", "effect", "effect_variance", item = tip))
      rbind(
        arm_rows("effect", methods[i], trial, cbind(n = rep(length(trial$y), length(members) - 1))),
        pooled("effect", "effect", "effect_variance"),
        pooled("mean", "estimate", "variance", origin = trial$origin)
      )
    })
  )
}
