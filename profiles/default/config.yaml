# Every output is written whole, and a study's run builds in a folder of its own, so Snakemake's locks guard nothing
# here. Without them a killed `snakemake paper` resumes with no unlocking.
nolock: true
rerun-incomplete: true
scheduler: greedy
