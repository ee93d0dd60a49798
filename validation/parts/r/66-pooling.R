# ---- Fitting and pooling the completed sets --------------------------------------------------------------------------

# What is computed in a completed set. Each of the `results` is an estimate and a variance for some arms. `statistics`
# gives them all in one vector, in standardized units, from the imputed outcomes. It ends with the estimand check and
# the gammas only if `all`. `columns` has each entry's name in the package's file, and its unit and origin there.
completed_sets <- function(trial, missing, rules) {
  # Shifts of the imputed outcomes: the plan's delta for each arm, and one unit in the tipping-point arms.
  absent <- is.na(trial$y)
  imputed <- absent / trial$unit
  delta <- imputed * unname(vapply(trial$arm_names, function(arm) number(missing$delta[[arm]], 0), 0))[trial$arm]
  tipped <- imputed * (trial$arm_names %in% (unlist(missing$tipping_point$arms) %or% trial$arm_names[-1]))[trial$arm]
  tips <- number(missing$tipping_point$deltas)
  designs <- fixed_designs(trial, rules)
  weighted <- "weighted_procova" %in% rules$methods
  treatments <- seq_along(trial$arm_names)[-1]

  result <- function(method, part, item = "") {
    arms <- c(if (part == "mean") 1L, treatments)
    named <- function(quantity) statistic_names(part, method, arms, quantity, item)
    df <- nrow(designs[[method]]$V) - ncol(designs[[method]]$V)
    list(
      part = part, method = method, item = item, df = df, estimates = named("estimate"), variances = named("variance")
    )
  }
  results <- c(
    lapply(rules$methods, result, "effect"), lapply(rules$methods, result, "mean"),
    lapply(seq_along(tips), function(i) result(rules$deciding, "tipping", i)),
    if (weighted) list(result("weighted_procova", "estimand"))
  )
  gammas <- if (weighted) statistic_names("weights", "weighted_procova", NULL, c("gamma0", "gamma1"))
  name <- c(unlist(lapply(results, `[`, c("estimates", "variances")), use.names = FALSE), gammas)
  part <- swap(name, ":.*")
  power <- endsWith(name, ":estimate") + 2 * endsWith(name, ":variance")
  origin <- trial$origin * (part == "mean" & power == 1) + 2 * log(trial$unit) * endsWith(name, ":gamma0")

  # `fitter` is `must_fit`, or `fit_method` for NA where a fit is refused.
  statistics <- function(values, fitter, all = FALSE) {
    trial$y[absent] <- values
    trial$y <- trial$y + delta
    refit <- function(method, shift = 0) {
      trial$y <- trial$y + shift * tipped
      fitter(trial, method, rules, by_formula, designs[[method]])
    }
    effects <- function(fit) if (is.null(fit)) rep(NA, 2 * length(treatments)) else c(fit$effect, fit$error^2)
    fits <- by_name(rules$methods, refit)
    fit <- fits[["weighted_procova"]]
    unlist(use.names = FALSE, list(
      lapply(fits, effects),
      lapply(fits, function(fit) if (is.null(fit)) rep(NA, 2 * length(trial$arm_names)) else adjusted_means(fit)),
      lapply(tips, function(tip) effects(if (tip == 0) fits[[rules$deciding]] else refit(rules$deciding, tip))),
      if (all && weighted) {
        gap <- if (!is.null(fit) && !is.null(fits[["procova"]])) estimand_gap(trial, fits, designs$procova)
        c(effects(gap), fit$weights$gamma0 %or% NA, fit$weights$gamma1 %or% NA)
      }
    ))
  }
  list(
    results = results, tips = tips, gammas = gammas, statistics = statistics,
    columns = list(name = name, part = part, power = power, unit = trial$unit^power, origin = origin)
  )
}

# Rubin's rules with Barnard and Rubin's degrees of freedom. The mean of an arm whose outcomes are all alike has no
# variance but for rounding, and so no share of it that is missing. With `across_arms`, the entries are the arms, and
# the largest tells what is rounding. The jackknife pools one arm at a time, and goes by the standardized unit.
pool <- function(M, estimate, within, between, df, across_arms = FALSE) {
  total <- within + (1 + 1 / M) * between
  varies <- if (across_arms) total > 0 & total >= 1e-12 * max(total) else within > 1e-20
  lambda <- ifelse(varies, (1 + 1 / M) * between / total, 0)
  df <- 1 / (lambda^2 / (M - 1) + (df + 3) / (df * (df + 1) * (1 - lambda)))
  list(effect = estimate, error = sqrt(total), df = df, lambda = lambda, mc_error = sqrt(between / M))
}

# The pooled intervals of the script's own imputations, with the jackknife error of each number.
own_pooled_rows <- function(sets, imputations, trial, rules) {
  M <- ncol(imputations)
  statistics <- rows_for(seq_len(M), function(i) sets$statistics(imputations[, i], must_fit))
  colnames(statistics) <- sets$columns$name[seq_len(ncol(statistics))]
  rows_for(Filter(function(result) result$part != "estimand", sets$results), function(result) {
    pooled <- function(...) {
      fit <- pool(..., result$df)
      interval(fit$effect, fit$error, fit$df, rules, 1)
    }
    values <- mc_error <- NULL
    for (j in seq_along(result$estimates)) {
      average <- mean(statistics[, result$estimates[j]])
      away <- statistics[, result$estimates[j]] - average
      W <- statistics[, result$variances[j]]
      values <- rbind(values, pooled(M, average, mean(W), sum(away^2) / (M - 1)))
      between <- pmax(sum(away^2) - away^2 * M / (M - 1), 0) / (M - 2)
      without_one <- pooled(M - 1, -away / (M - 1), (sum(W) - W) / (M - 1), between)
      mc_error <- rbind(mc_error, sqrt(colSums(centre(without_one)^2) * (M - 1) / M))
    }
    origin <- if (result$part == "mean") trial$origin else 0
    values <- trial$unit * values + rep(origin * (colnames(values) != "std_error"), each = nrow(values))
    arm_rows(own(result$part, rules), result$method, trial, values, result$item, trial$unit * mc_error, M)
  })
}

# All that follows from the package's `statistics`, which are divided by their units but keep their origins.
pooled_results <- function(sets, statistics, trial, rules) {
  pooled <- function(part) {
    lapply(Filter(function(result) result$part == part, sets$results), function(result) {
      across <- function(columns, of) vapply(columns, function(column) of(statistics[, column]), 0, USE.NAMES = FALSE)
      between <- across(result$estimates, stats::var)
      within <- across(result$variances, mean)
      pool(nrow(statistics), across(result$estimates, mean), within, between, result$df, across_arms = TRUE)
    })
  }
  fits <- stats::setNames(pooled("effect"), rules$methods)
  means <- stats::setNames(pooled("mean"), rules$methods)
  gammas <- colMeans(statistics[, sets$gammas, drop = FALSE])
  rows <- rows_for(rules$methods, function(method) {
    fit <- fits[[method]]
    effects <- cbind(
      test_values(fit, trial, rules), gains(fits, method),
      missing_share = fit$lambda, mc_error = trial$unit * fit$mc_error
    )
    if (method == "weighted_procova") effects <- cbind(effects, gamma0 = gammas[[1]], gamma1 = gammas[[2]])
    mean <- means[[method]]
    rbind(
      arm_rows("effect", method, trial, effects),
      arm_rows("mean", method, trial, cbind(interval(mean$effect, mean$error, mean$df, rules, trial$unit), df = mean$df))
    )
  })
  fit <- fits[[rules$deciding]]
  rows <- rbind(
    rows, rows_for(pooled("estimand"), function(gap) estimand_rows(trial, gap)),
    tipping_rows(pooled("tipping"), sets$tips, fit, trial, rules)
  )
  list(rows = rows, fit = fit)
}

# `tipped` has the pooled fit at each of the deltas `tips`, and `fit` is the analysis's own.
tipping_rows <- function(tipped, tips, fit, trial, rules) {
  if (!length(tips)) return(NULL)
  verdict <- function(fit) nominal_verdict(t_test(fit, trial, rules))
  changed <- rows_for(tipped, function(other) verdict(other) != verdict(fit))
  nearest_first <- order(abs(tips), tips)
  rbind(
    rows_for(seq_along(tips), function(i) {
      values <- cbind(test_values(tipped[[i]], trial, rules), verdict = verdict(tipped[[i]]))
      arm_rows("tipping", rules$deciding, trial, values, i)
    }),
    rows_for(which(colSums(changed) > 0), function(j) {
      delta <- tips[nearest_first][changed[nearest_first, j]][1]
      output_rows("tipping_point", c(delta = delta), rules$deciding, trial$arm_names[j + 1])
    })
  )
}
