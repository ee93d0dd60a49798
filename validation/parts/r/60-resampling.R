# ---- Resampling ------------------------------------------------------------------------------------------------------

draw_count <- function(rules) max(1999, ceiling(20 / rules$tail - 1e-9))

randomization_rows <- function(trial, fits, rules, seed) {
  use_seed(seed)
  draws <- draw_count(rules)
  rows_for(seq_along(trial$arm_names)[-1], function(arm) {
    observed <- vapply(fits, function(fit) extremity(t_statistic(fit, trial, rules)[arm - 1], rules), 0)
    permuted <- trial
    permuted$y <- trial$y - (trial$arm == arm) * rules$null / trial$unit
    pair <- which(trial$arm %in% c(1, arm))
    pair <- pair[order(trial$stratum[pair])]
    count <- 0 * observed
    for (draw in seq_len(draws)) {
      shuffled <- pair[order(trial$stratum[pair], stats::runif(length(pair)), method = "radix")]
      permuted$arm[pair] <- trial$arm[shuffled]
      for (method in rules$methods) {
        fit <- fit_method(permuted, method, rules, by_formula)
        t <- if (is.null(fit)) Inf else extremity(fit$effect[arm - 1] / fit$error[arm - 1], rules)
        extreme <- t >= observed[[method]] - 1e-9
        count[[method]] <- count[[method]] + extreme
      }
    }
    p <- stats::setNames((1 + count) / (1 + draws), rep("p_value", length(count)))
    mc_error <- sqrt(p * (1 - p) / draws)
    output_rows("randomization", p, rules$methods, trial$arm_names[arm], mc_error = mc_error, draws = draws)
  })
}

# The bound L.
chance_of_losing_a_level <- function(trial, rules) {
  groups <- if (rules$interactions) trial$arm else 1L
  sum(vapply(unlist(lapply(trial$covariates, split, groups), recursive = FALSE), function(values) {
    counts <- tabulate(match(values, unique(values)))
    sum(exp(if (is.character(values)) -counts else max(counts) - length(values)))
  }, 0))
}

# Each of these two returns a function that makes one draw, and gives each fit's t*, or NULL where it is refused.
participant_sampler <- function(trial, fits, rules, cell) {
  # In the order `sorted`, a participant's cell starts at `start` and has `size` members.
  sorted <- order(cell)
  start <- match(cell, cell[sorted])
  size <- tabulate(start, length(cell))[start]
  # Resampling within G cells keeps only the share 1 - G/n of the variance.
  kept_share <- 1 - length(unique(cell)) / length(cell)
  function() {
    rows <- sorted[start + floor(size * stats::runif(length(cell)))]
    trial$y <- trial$y[rows]
    trial$baseline <- trial$baseline[rows, , drop = FALSE]
    trial$log_s2 <- trial$log_s2[rows]
    lapply(rules$methods, function(method) {
      fit <- fit_method(trial, method, rules, by_formula)
      if (!is.null(fit)) (fit$effect - fits[[method]]$effect) / fit$error / sqrt(kept_share)
    })
  }
}

sign_sampler <- function(trial, fits, rules) {
  # No draw moves the centre, so the designs lack what its term is computed from.
  designs <- by_name(rules$methods, function(method) make_design(trial, method, rules)[c("V", "arms")])
  function() {
    signs <- sample(c(-1, 1), length(trial$y), replace = TRUE)
    lapply(rules$methods, function(method) {
      trial$y <- signs * fits[[method]]$wild
      fit <- fit_method(trial, method, rules, by_formula, designs[[method]])
      if (!is.null(fit)) fit$effect / fit$error
    })
  }
}

bootstrap_rows <- function(trial, fits, rules, seed) {
  if (min(tabulate(trial$arm)) < 10) fail("the bootstrap needs 10 analysed participants in each arm.")
  unmeasured <- any(vapply(fits, `[[`, TRUE, "unmeasured"))
  if (unmeasured) fail("an effect rests on someone with a leverage of 1, so the bootstrap is undefined.")
  use_seed(seed)
  draws <- draw_count(rules)
  cell <- trial$arm + length(trial$arm_names) * as.double(trial$stratum)
  wild <- min(tabulate(match(cell, unique(cell)))) < 10 || chance_of_losing_a_level(trial, rules) > 0.01
  sampler <- if (wild) sign_sampler(trial, fits, rules) else participant_sampler(trial, fits, rules, cell)
  t_star <- array(NA_real_, c(draws, length(fits), length(trial$arm_names) - 1))
  for (draw in seq_len(draws)) {
    drawn <- sampler()
    for (i in seq_along(fits)) t_star[draw, i, ] <- drawn[[i]] %or% NA
  }

  rows_for(seq_along(fits), function(i) {
    rows_for(seq_along(fits[[i]]$effect), function(j) {
      t <- sort(t_star[, i, j]) # This drops the refused draws.
      B <- length(t)
      if (B < draws / 2) fail("most bootstrap draws of the ", rules$methods[i], " fit are refused.")
      observed <- t_statistic(fits[[i]], trial, rules)[j]
      one_sided <- (1 + c(sum(t <= observed + 1e-9), sum(t >= observed - 1e-9))) / (1 + B)
      one_sided <- if (rules$sides == 2) min(one_sided) else one_sided[1 + (rules$direction > 0)]
      r <- floor((B + 1) * rules$tail + 1e-9)
      ranks <- c(conf_low = B + 1 - r, conf_high = r)
      reach <- ceiling(2 * sqrt(B * rules$tail * (1 - rules$tail)))
      error <- trial$unit * fits[[i]]$error[j]
      limits <- stats::setNames(trial$unit * fits[[i]]$effect[j] - error * t[ranks], names(ranks))
      mc_error <- c(
        rules$sides * sqrt(one_sided * (1 - one_sided) / B),
        error * (t[pmin(ranks + reach, B)] - t[pmax(ranks - reach, 1)]) / 4
      )
      values <- c(p_value = min(1, rules$sides * one_sided), limits)
      output_rows("bootstrap", values, rules$methods[i], trial$arm_names[j + 1], mc_error = mc_error, draws = B)
    })
  })
}
