# snakemake --profile workflow/profiles/slurm, for a study or with the target `paper`
# Needs snakemake-executor-plugin-slurm, and one installation and working folder that every node sees.
executor: slurm
jobs: 32
latency-wait: 60
rerun-incomplete: true
keep-going: true
default-resources:
  mem_mb: 1000
  runtime: 60
  # slurm_account: my-account
  # slurm_partition: my-partition
