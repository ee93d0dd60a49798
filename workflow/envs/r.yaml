# Under `--software-deployment-method conda`, this supplies the R of the cross-check.
# The stages always run in the Python that runs Snakemake, where twinweight is installed.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - r-base
  - r-sandwich
  - r-yaml
  - r-mvtnorm
  - r-haven
  - r-jsonlite
  - r-readxl
