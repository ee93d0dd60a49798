# ---- Resampling ------------------------------------------------------------------------------------------------------

draw_count <- function(rules) max(1999, ceiling(20 / rules$tail - 1e-9))

# Randomization of one treatment and control. Like the two bootstraps below, it can `draw` a number for each
# participant, tell whether such numbers are `valid`, sum them to `totals`, and `refit` them, which gives each fit's t
# (NA if refused).
permutations <- function(trial, arm, rules) {
  trial$y <- trial$y - (trial$arm == arm) * rules$null / trial$unit
  pair <- which(trial$arm %in% c(1, arm))
  pair <- pair[order(trial$stratum[pair])]
  labels <- trial$arm - 1
  within_strata <- function(labels) labels[order(trial$stratum, labels)]
  list(
    draw = function() {
      shuffled <- pair[order(trial$stratum[pair], stats::runif(length(pair)), method = "radix")]
      replace(labels, pair, labels[shuffled])
    },
    valid = function(drawn) all(drawn[-pair] == labels[-pair], within_strata(drawn) == within_strata(labels)),
    totals = function(drawn) {
      share <- stats::ave(as.double(trial$arm[pair] == arm), trial$stratum[pair])
      list(total = rowSums(drawn == arm - 1)[pair], size = ncol(drawn), prob = share)
    },
    refit = function(drawn) {
      trial$arm <- drawn + 1
      vapply(rules$methods, function(method) {
        fit <- fit_method(trial, method, rules, by_formula)
        if (is.null(fit)) NA else fit$effect[arm - 1] / fit$error[arm - 1]
      }, 0)
    }
  )
}

own_statistics <- function(procedure, rules) {
  rows_for(seq_len(draw_count(rules)), function(draw) procedure$refit(procedure$draw()))
}

# The rows of a randomization test, and the deciding fit's p-values from the package's draws.
randomization_test <- function(trial, fits, rules, keys, stem) {
  use_seed(number(keys$seed))
  rows <- deciding <- NULL
  for (arm in seq_along(trial$arm_names)[-1]) {
    name <- trial$arm_names[arm]
    observed <- vapply(fits, function(fit) extremity(t_statistic(fit, trial, rules)[arm - 1], rules), 0)
    test <- function(t) {
      extreme <- is.na(t) | extremity(t, rules) >= rep(observed - 1e-9, each = nrow(t))
      p <- (1 + colSums(extreme)) / (1 + nrow(t))
      cbind(p_value = p, p_mc_error = sqrt(p * (1 - p) / nrow(t)), refused = colSums(is.na(t)))
    }
    procedure <- permutations(trial, arm, rules)
    ours <- own_statistics(procedure, rules)
    values <- test(ours)
    p <- stats::setNames(values[, "p_value"], rep("p_value", length(fits)))
    part <- own("randomization", rules)
    rows <- rbind(rows, output_rows(part, p, rules$methods, name, "", values[, "p_mc_error"], draw_count(rules)))
    if (!rules$full) next

    columns <- statistic_names("randomization", rules$methods, arm, "statistic")
    draws <- read_draws(paste0(stem, "-randomization-", arm - 1), columns, number(keys$draws), 100, trial$ids)
    values <- test(draws$statistics)
    rows <- rbind(
      rows, refit_rows(draws, procedure, "randomization", name),
      fairness_rows(draws, procedure, ours, "randomization", name),
      rows_for(seq_along(fits), function(i) output_rows("randomization", values[i, ], rules$methods[i], name))
    )
    deciding <- c(deciding, values[[match(rules$deciding, rules$methods), "p_value"]])
  }
  list(rows = rows, p = deciding)
}

# The bound L.
chance_of_losing_a_level <- function(trial, rules) {
  groups <- if (rules$interactions) trial$arm else 1L
  sum(vapply(unlist(lapply(trial$covariates, split, groups), recursive = FALSE), function(values) {
    counts <- tabulate(match(values, unique(values)))
    sum(exp(if (is.character(values)) -counts else max(counts) - length(values)))
  }, 0))
}

# A draw of participants is how often each is drawn. A refit gives every treatment's t* for each fit in turn.
participant_draws <- function(trial, fits, rules, cell) {
  # In the order `sorted`, a participant's cell starts at `start` and has `size` members.
  sorted <- order(cell)
  start <- match(cell, cell[sorted])
  size <- tabulate(start, length(cell))[start]
  # Resampling within G cells keeps only the share 1 - G/n of the variance.
  kept_share <- 1 - length(unique(cell)) / length(cell)
  list(
    draw = function() tabulate(sorted[start + floor(size * stats::runif(length(cell)))], length(cell)),
    valid = function(counts) all(counts >= 0, counts == round(counts), rowsum(counts - 1, cell) == 0),
    totals = function(counts) list(total = rowSums(counts), size = ncol(counts) * size, prob = 1 / size),
    refit = function(counts) {
      rows <- rep.int(seq_along(cell), counts)
      trial$y <- trial$y[rows]
      trial$arm <- trial$arm[rows]
      trial$baseline <- trial$baseline[rows, , drop = FALSE]
      trial$log_s2 <- trial$log_s2[rows]
      unlist(lapply(rules$methods, function(method) {
        fit <- fit_method(trial, method, rules, by_formula)
        observed <- fits[[method]]$effect
        if (is.null(fit)) NA * observed else (fit$effect - observed) / fit$error / sqrt(kept_share)
      }))
    }
  )
}

sign_draws <- function(trial, fits, rules) {
  # No draw moves the centre, so the designs lack what its term is computed from.
  designs <- lapply(fixed_designs(trial, rules), function(design) design[setdiff(names(design), c("products", "S"))])
  wild <- lapply(fits, function(fit) fit$scaled$residuals / fit$weights$root_q * hc_factor("HC2", fit$scaled))
  list(
    draw = function() sample(c(-1, 1), length(trial$y), replace = TRUE),
    valid = function(signs) all(abs(signs) == 1),
    totals = function(signs) list(total = rowSums(signs == 1), size = ncol(signs), prob = 0.5),
    refit = function(signs) {
      unlist(lapply(rules$methods, function(method) {
        trial$y <- signs * wild[[method]] # v e / (1 - h)
        fit <- fit_method(trial, method, rules, by_formula, designs[[method]])
        if (is.null(fit)) NA * fits[[method]]$effect else fit$effect / fit$error
      }))
    }
  )
}

# What the t* of treatment j say. `whole` rounds the reach of the limits' Monte Carlo errors. With too few draws for the
# interval's tail, the limits are NA.
bootstrap_values <- function(t_star, fit, j, trial, rules, whole) {
  t <- sort(unname(t_star)) # This drops the refused draws.
  B <- length(t)
  if (B < length(t_star) / 2) fail("most bootstrap draws of a fit are refused.")
  observed <- t_statistic(fit, trial, rules)[j]
  one_sided <- (1 + c(sum(t <= observed + 1e-9), sum(t >= observed - 1e-9))) / (1 + B)
  one_sided <- if (rules$sides == 2) min(one_sided) else one_sided[1 + (rules$direction > 0)]
  r <- floor((B + 1) * rules$tail + 1e-9)
  ranks <- if (r >= 1) c(B + 1 - r, r) else rep(NA_real_, 2)
  reach <- whole(2 * sqrt(B * rules$tail * (1 - rules$tail)))
  error <- trial$unit * fit$error[j]
  values <- c(
    min(1, rules$sides * one_sided), trial$unit * fit$effect[j] - error * t[ranks],
    rules$sides * sqrt(one_sided * (1 - one_sided) / B),
    error * (t[pmin(ranks + reach, B)] - t[pmax(ranks - reach, 1)]) / 4, length(t_star) - B
  )
  results <- c("p_value", "conf_low", "conf_high")
  stats::setNames(values, c(results, paste0(c("p", results[-1]), "_mc_error"), "refused"))
}

# The rows of a bootstrap, and the deciding fit's p-values from the package's draws.
bootstrap <- function(trial, fits, rules, keys, stem) {
  if (min(tabulate(trial$arm)) < 10) fail("the bootstrap needs 10 analysed participants in each arm.")
  unmeasured <- any(vapply(fits, `[[`, TRUE, "unmeasured"))
  if (unmeasured) fail("an effect rests on someone with a leverage of 1, so the bootstrap is undefined.")
  use_seed(number(keys$seed))
  cell <- trial$arm + length(trial$arm_names) * as.double(trial$stratum)
  wild <- min(tabulate(match(cell, unique(cell)))) < 10 || chance_of_losing_a_level(trial, rules) > 0.01
  procedure <- if (wild) sign_draws(trial, fits, rules) else participant_draws(trial, fits, rules, cell)

  # Each column of t* is one fit's and one treatment's.
  methods <- rep(rules$methods, each = length(trial$arm_names) - 1)
  arms <- rep(seq_along(trial$arm_names)[-1], length(fits))
  values_of <- function(t_star, whole) {
    rows_for(seq_along(arms), function(i) {
      bootstrap_values(t_star[, i], fits[[methods[i]]], arms[i] - 1, trial, rules, whole)
    })
  }
  ours <- own_statistics(procedure, rules)
  values <- values_of(ours, ceiling)
  rows <- rows_for(seq_along(arms), function(i) {
    kept <- draw_count(rules) - values[[i, "refused"]]
    output_rows(own("bootstrap", rules), values[i, 1:3], methods[i], trial$arm_names[arms[i]], "", values[i, 4:6], kept)
  })
  if (!rules$full) return(list(rows = rows))

  columns <- statistic_names("bootstrap", methods, arms, "statistic")
  draws <- read_draws(paste0(stem, "-bootstrap"), columns, number(keys$draws), 100, trial$ids)
  values <- cbind(values_of(draws$statistics, round), wild)
  checks <- rbind(refit_rows(draws, procedure, "bootstrap"), fairness_rows(draws, procedure, ours, "bootstrap"))
  rows <- rbind(rows, checks, rows_for(seq_along(arms), function(i) {
    output_rows("bootstrap", values[i, !is.na(values[i, ])], methods[i], trial$arm_names[arms[i]])
  }))
  list(rows = rows, p = unname(values[methods == rules$deciding, "p_value"]))
}
