"""An open twin generator: from baseline covariates to the mean and variance of each outcome under control."""
