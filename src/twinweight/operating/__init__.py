"""A study's own Type I error and power, simulated on its twins, covariates and strata."""
