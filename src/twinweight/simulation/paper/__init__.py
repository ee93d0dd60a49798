"""The simulation studies of Vanderbeek et al. (2023), and trials of the claims where we differ from it."""
