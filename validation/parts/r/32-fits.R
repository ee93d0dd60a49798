# ---- The four fits, by lm and sandwich -------------------------------------------------------------------------------

fits_exactly <- function(residuals, y) sum(residuals^2) <= 1e-20 * sum((y - sum(y) / length(y))^2)

# Weighted least squares by QR, or NULL when the fit is refused. y is nearly centred and scaled.
least_squares <- function(V, y, root_q = 1) {
  if (nrow(V) <= ncol(V) || !all(is.finite(root_q))) return(NULL)
  fit <- .lm.fit(V * root_q, y * root_q, tol = 1e-7)
  if (fit$rank < ncol(V) || fits_exactly(fit$residuals / root_q, y)) return(NULL)
  fit
}

# The slope of E[d] = exp(gamma0 + gamma1 x) by gamma maximum likelihood, for centred x. With gamma0 profiled out, the
# score is the mean of x weighted by d exp(-gamma1 x). It falls as gamma1 grows, and its root is found to rounding.
gamma_slope <- function(log_d, x, start) {
  score <- function(slope) {
    exponent <- log_d - slope * x
    ratio <- exp(exponent - max(exponent))
    sum(x * ratio) / sum(ratio)
  }
  step <- 1 / max(abs(x))
  stats::uniroot(score, start + c(-step, step), extendInt = "downX", tol = 1e-15 * step)$root
}

# The unweighted fit from the factors that a fixed design keeps, and otherwise as above.
plain_fit <- function(design, y) {
  fit <- design$factors
  if (is.null(fit)) return(with_factors(least_squares(design$V, y), design$V, 1))
  along <- crossprod(fit$Q, y)
  fit$coefficients <- c(fit$R_inverse %*% along)
  fit$residuals <- y - c(fit$Q %*% along)
  if (!fits_exactly(fit$residuals, y)) fit
}

# What the variance model needs of log s2. Its predictor x is centred over the `rows` of those who are not `lone`.
twin_spread <- function(log_s2, lone) {
  rows <- which(!lone)
  mean <- sum(log_s2[rows]) / length(rows)
  centred <- log_s2 - mean
  centred <- centred - sum(centred[rows]) / length(rows)
  x <- centred[rows]
  list(rows = rows, mean = mean, centred = centred, x = x, squares = sum(x^2), constant = max(x) - min(x) <= 1e-10)
}

# Steps 1 to 3 with the plan's weighting options: the variance model and the square roots of the weights. The model
# leaves out the `lone` participants, whose leverage is 1 without weights.
fit_weights <- function(design, y, log_s2, rules) {
  root_q <- 1
  previous <- Inf
  for (round in seq_len(rules$rounds)) {
    fit <- if (round == 1) plain_fit(design, y) else least_squares(design$V, y, root_q)
    if (is.null(fit)) return(NULL)
    if (round == 1) {
      lone <- fit$full
      spread <- design$spread %or% twin_spread(log_s2, lone)
      x <- spread$x
      n <- length(x)
      constant <- spread$constant
    }
    d <- (fit$residuals / root_q)[spread$rows]^2
    floor <- rules$residual_floor^2 * sum(d) / n
    floored <- d < floor
    d[floored] <- floor
    log_d <- log(d)
    z <- log_d - sum(log_d) / n
    log_slope <- if (constant) 0 else sum(x * z) / spread$squares
    slope <- if (rules$gamma_glm && !constant) gamma_slope(z, x, log_slope) else log_slope
    set_aside <- constant || (slope < 0 && !rules$keep_negative)
    if (round == 1) {
      r_squared <- if (log_slope == 0) 0 else log_slope^2 * spread$squares / sum(z^2)
      first <- c(first_gamma1 = slope, r_squared = r_squared, floored = sum(floored))
      if (!is.null(rules$pretest_alpha)) {
        set_aside <- set_aside || stats::pchisq(n * r_squared, 1, lower.tail = FALSE) > rules$pretest_alpha
      }
    }
    gamma1 <- if (set_aside) 0 else slope
    root_q <- exp(-gamma1 / 2 * spread$centred)
    settled <- set_aside || (rules$converge && abs(gamma1 - previous) < 1e-11)
    if (settled) break
    previous <- gamma1
  }
  if (rules$converge && !settled) return(NULL)
  level <- if (rules$gamma_glm) log(sum(d * root_q[!lone]^2) / n) else sum(log_d) / n
  list(root_q = root_q, gamma0 = level - gamma1 * spread$mean, gamma1 = gamma1, first = first, lone = lone)
}

# The c of step 4, which is 0 at a leverage of 1.
hc_factor <- function(type, fit) {
  n <- length(fit$h)
  factor <- switch(type, HC0 = 1, HC1 = n / (n - ncol(fit$Q)), HC2 = 1 / (1 - fit$h), HC3 = 1 / (1 - fit$h)^2)
  if (any(fit$full)) replace(rep_len(factor, n), fit$full, 0) else factor
}

# Step 4 by lm and sandwich, for every result that is not random. sandwich multiplies cross-products, which squares
# the condition number, so lm gets the design in a basis that the weights make orthogonal.
by_sandwich <- function(V, y, root_q, type, fit) {
  basis <- fit$R_inverse * sqrt(length(y))
  q <- rep_len(root_q^2, length(y))
  model <- stats::lm(y ~ 0 + I(V %*% basis), weights = q, x = TRUE, model = FALSE)
  # Row names would cost more time and memory than the fit.
  rownames(model$x) <- names(model$residuals) <- names(model$fitted.values) <- NULL
  covariance <- if (type == "model") {
    stats::vcov(model)
  } else if (length(y) <= 50000 && !any(fit$full)) {
    suppressWarnings(sandwich::vcovHC(model, type = type)) # It warns of leverages near 1, which have their own rule.
  } else { # vcovHC holds many copies of the design, and divides 0 by 0 at a leverage of 1. Its parts do neither.
    meat <- crossprod(sandwich::estfun(model) * sqrt(hc_factor(type, fit))) / length(y)
    sandwich::bread(model) %*% meat %*% sandwich::bread(model) / length(y)
  }
  list(coefficients = drop(basis %*% stats::coef(model)), covariance = basis %*% covariance %*% t(basis))
}

# Step 4 straight from its formula, for the thousands of refits in resampling and imputation.
by_formula <- function(V, y, root_q, type, fit) {
  n <- nrow(V)
  k <- ncol(V)
  r <- fit$residuals
  if (type == "model") {
    return(list(coefficients = fit$coefficients, covariance = tcrossprod(fit$R_inverse) * sum(r^2) / (n - k)))
  }
  meat <- crossprod(fit$Q * (r * sqrt(hc_factor(type, fit))))
  list(coefficients = fit$coefficients, covariance = fit$R_inverse %*% tcrossprod(meat, fit$R_inverse))
}

# Adds the factors of the scaled design, Q R, to a least-squares fit, the leverages h, and which of them are 1.
with_factors <- function(fit, V, root_q, lone = FALSE) {
  if (is.null(fit)) return(NULL)
  k <- ncol(V)
  fit$R_inverse <- backsolve(fit$qr, diag(k), k = k)
  fit$qr <- NULL
  fit$Q <- V %*% fit$R_inverse * root_q
  fit$h <- drop(fit$Q^2 %*% rep(1, k))
  fit$full <- lone | fit$h >= 1 - 1e-8
  fit
}

# The designs of all fits, for many outcomes in turn. They keep what does not depend on the outcome.
fixed_designs <- function(trial, rules) {
  by_name(rules$methods, function(method) {
    design <- make_design(trial, method, rules)
    fit <- .lm.fit(design$V, design$V[, 1], tol = 1e-7)
    if (fit$rank < ncol(design$V) || fit$rank == nrow(design$V)) return(design)
    design$factors <- with_factors(fit, design$V, 1)[c("Q", "R_inverse", "h", "full")]
    if (method == "weighted_procova") design$spread <- twin_spread(trial$log_s2, design$factors$full)
    design
  })
}

# Each participant's entries of B v for the treatments.
pull <- function(fit, design) tcrossprod(fit$Q, fit$R_inverse[2:design$arms, , drop = FALSE])

# Does an effect rest on someone with a leverage of 1, or does someone have it only under the weights?
any_unmeasured <- function(fit, design, lone) {
  if (!any(fit$full)) return(FALSE)
  squares <- pull(fit, design)^2
  any(fit$full & !lone) || any(t(squares[fit$full, , drop = FALSE]) > 1e-12 * colSums(squares))
}

# One of the four fits, in the trial's standardized units, or NULL when it is refused.
fit_method <- function(trial, method, rules, engine, design = make_design(trial, method, rules)) {
  V <- design$V
  if (method == "weighted_procova") {
    weights <- fit_weights(design, trial$y, trial$log_s2, rules)
    if (is.null(weights)) return(NULL)
    fit <- with_factors(least_squares(V, trial$y, weights$root_q), V, weights$root_q, weights$lone)
  } else {
    weights <- list(root_q = 1)
    fit <- plain_fit(design, trial$y)
  }
  if (is.null(fit)) return(NULL)
  unmeasured <- any_unmeasured(fit, design, weights$lone %or% fit$full)
  if (unmeasured && rules$standard_error %in% c("HC2", "HC3")) return(NULL)
  solved <- engine(V, trial$y, weights$root_q, rules$standard_error, fit)

  treatments <- 2:design$arms
  covariance <- solved$covariance[treatments, treatments, drop = FALSE]
  if (!is.null(design$products)) {
    b <- matrix(solved$coefficients[design$products], ncol = length(treatments))
    covariance <- covariance + crossprod(b, design$S %*% b) / nrow(V)
  }
  variance <- covariance[seq.int(1, length(covariance), design$arms)] # Its diagonal.
  if (!all(variance > 1e-28)) return(NULL) # Zero but for rounding.
  list(
    effect = solved$coefficients[treatments], error = sqrt(variance), covariance = covariance,
    df = nrow(V) - ncol(V), weights = weights, solved = solved, unmeasured = unmeasured,
    scaled = fit[c("residuals", "h", "full")]
  )
}

must_fit <- function(trial, method, ...) fit_method(trial, method, ...) %or% fail("the ", method, " fit is refused.")

# x and m are centred, so an arm's adjusted mean is the intercept plus the arm's coefficient.
adjusted_means <- function(fit) {
  arms <- seq_len(length(fit$effect) + 1)
  contrast <- diag(length(arms))
  contrast[, 1] <- 1
  variance <- rowSums(contrast %*% fit$solved$covariance[arms, arms] * contrast)
  list(estimate = drop(contrast %*% fit$solved$coefficients[arms]), variance = pmax(variance, 0))
}

critical_value <- function(df, rules) stats::qt(rules$tail, df, lower.tail = FALSE)

# Step 5. The interval, in the outcome's own units.
interval <- function(estimate, error, df, rules, unit, origin = 0) {
  reach <- critical_value(df, rules) * error
  estimate <- origin + unit * estimate
  cbind(estimate, std_error = unit * error, conf_low = estimate - unit * reach, conf_high = estimate + unit * reach)
}

t_statistic <- function(fit, trial, rules) (fit$effect - rules$null / trial$unit) / fit$error

# How far a statistic speaks against the hypothesis.
extremity <- function(t, rules) if (rules$sides == 2) abs(t) else rules$direction * t

t_p_value <- function(t, df, rules) rules$sides * stats::pt(extremity(t, rules), df, lower.tail = FALSE)

test_values <- function(fit, trial, rules) {
  t <- t_statistic(fit, trial, rules)
  cbind(
    interval(fit$effect, fit$error, fit$df, rules, trial$unit), df = fit$df, statistic = t,
    p_value = t_p_value(t, fit$df, rules), critical_value = if (rules$full) critical_value(fit$df, rules)
  )
}

# What a fit gains over the simpler ones.
gains <- function(fits, method) {
  if (method == "unadjusted") return(NULL)
  ratio <- function(other) fits[[method]]$error / fits[[other]]$error
  z <- stats::qnorm(c(0.975, 0.8))
  cbind(
    variance_reduction = 1 - ratio("unadjusted")^2,
    power_boost = stats::pnorm(sum(z) / ratio("unadjusted") - z[1]) - 0.8,
    variance_reduction_vs_procova = if (method == "weighted_procova") 1 - ratio("procova")^2
  )
}

fit_rows <- function(trial, method, fits, rules) {
  fit <- fits[[method]]
  effects <- cbind(n = length(trial$y), test_values(fit, trial, rules), if (rules$full) gains(fits, method))
  if (method == "weighted_procova") {
    effects <- cbind(effects, gamma0 = fit$weights$gamma0 + 2 * log(trial$unit), gamma1 = fit$weights$gamma1)
  }
  means <- adjusted_means(fit)
  means <- interval(means$estimate, sqrt(means$variance), fit$df, rules, trial$unit, trial$origin)
  rbind(
    arm_rows("effect", method, trial, effects),
    arm_rows("mean", method, trial, cbind(means, df = if (rules$full) fit$df))
  )
}

weights_rows <- function(weights) output_rows("weights", c(gamma1 = weights$gamma1, weights$first), "weighted_procova")

# The weighted minus the PROCOVA estimate. Each participant's influence is the arm's entry of B v r.
estimand_gap <- function(trial, fits, design) {
  weighted <- fits$weighted_procova
  if (weighted$weights$gamma1 == 0) return(list(effect = 0 * weighted$effect, error = 0 * weighted$error))
  influence <- function(root_q) {
    fit <- with_factors(least_squares(design$V, trial$y, root_q), design$V, root_q, weighted$weights$lone)
    pull(fit, design) * fit$residuals * !fit$full
  }
  error <- sqrt(colSums((influence(weighted$weights$root_q) - influence(1))^2))
  list(effect = weighted$effect - fits$procova$effect, error = error, df = weighted$df)
}

estimand_rows <- function(trial, gap) {
  if (any(gap$error == 0)) return(NULL)
  p_value <- 2 * stats::pt(-abs(gap$effect / gap$error), gap$df)
  values <- cbind(estimate = trial$unit * gap$effect, std_error = trial$unit * gap$error, p_value)
  arm_rows("estimand", "weighted_procova", trial, values)
}
