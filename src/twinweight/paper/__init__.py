"""The reproduction of Vanderbeek et al. (2023): its simulations, case studies and report."""
