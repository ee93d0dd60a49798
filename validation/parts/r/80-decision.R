# ---- The decision ----------------------------------------------------------------------------------------------------

# The chance that the most extreme of the arms' t statistics exceeds each observed one, to an absolute 1e-5.
dunnett_p_values <- function(test) {
  use_seed(1)
  arms <- length(test$t)
  vapply(seq_len(arms), function(j) {
    bounds <- c(test$p[j], min(1, arms * test$p[j]))
    if (diff(bounds) < 1e-7) return(bounds[2])
    limit <- rep(extremity(test$t[j], test$rules), arms)
    inside <- mvtnorm::pmvt(
      lower = if (test$rules$sides == 2) -limit else rep(-Inf, arms), upper = limit, df = test$df,
      corr = stats::cov2cor(test$covariance), algorithm = mvtnorm::GenzBretz(maxpts = 1e8, abseps = 1e-5)
    )
    if (attr(inside, "error") > 1e-5) fail("Dunnett's probability did not converge.")
    min(max(1 - inside[1], bounds[1]), bounds[2])
  }, 0)
}

t_test <- function(fit, trial, rules) {
  t <- t_statistic(fit, trial, rules)
  list(
    t = t, p = t_p_value(t, fit$df, rules), df = fit$df, covariance = fit$covariance,
    rules = rules, arm_names = trial$arm_names
  )
}

wrong_side <- function(test) test$rules$direction != 0 & test$rules$direction * test$t <= 0

# A p-value of resampling is a fraction, and it or Holm's multiple of it can equal alpha but for rounding.
at_most_alpha <- function(p, rules) p <= rules$alpha * (1 + 1e-15)

nominal_verdict <- function(test) as.double(at_most_alpha(test$p, test$rules) & !wrong_side(test))

# `tests` holds each analysis's deciding test under its id, or NULL when its p-value rests on the script's own draws.
decision_rows <- function(tests, families) {
  rows_of <- function(id, values) {
    test <- tests[[id]]
    cbind(id, arm_rows("decision", test$rules$deciding, test, cbind(values, p_value = if (test$rules$full) test$p)))
  }
  nominal <- setdiff(names(tests), unlist(lapply(families, `[[`, "analyses")))
  rows <- rows_for(nominal, function(id) rows_of(id, cbind(verdict = nominal_verdict(tests[[id]]))))

  earlier <- 0 # The largest adjusted p-value of the earlier families.
  gate_open <- TRUE
  for (family in families) {
    ids <- unlist(family$analyses)
    if (!all(ids %in% names(tests))) break
    rules <- tests[[ids[1]]]$rules
    wrong <- unlist(lapply(tests[ids], wrong_side), use.names = FALSE)
    p <- unlist(lapply(tests[ids], `[[`, "p"), use.names = FALSE)
    if (family$method == "dunnett") p <- dunnett_p_values(tests[[ids]])
    if (rules$sides == 2) p[wrong] <- 1
    adjusted <- pmax(earlier, switch(family$method,
      co_primary = rep(max(p), length(p)),
      fixed_sequence = cummax(p),
      holm = stats::p.adjust(p, "holm"),
      dunnett = p,
      fail("there is no family method ", family$method, ".")
    ))
    met <- at_most_alpha(adjusted, rules) & !wrong
    verdict <- if (gate_open) as.double(met) else rep(-1, length(p))
    if (family$method == "fixed_sequence") verdict[cumsum(!met) - (!met) > 0] <- -1
    owner <- rep(ids, each = length(p) / length(ids))
    values <- cbind(verdict, p_adjusted = adjusted)
    rows <- rbind(rows, rows_for(ids, function(id) rows_of(id, values[owner == id, , drop = FALSE])))
    earlier <- max(adjusted)
    gate_open <- gate_open && all(met)
  }
  rows
}
