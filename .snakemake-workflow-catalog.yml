usage:
  mandatory-flags:
    desc: Install twinweight in the environment that runs Snakemake. No flag is needed.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
