# Every output is written whole, and a study's run builds in a folder of its own, so Snakemake's locks guard nothing
# here. Without them a killed `snakemake paper` resumes with no unlocking.
nolock: true
rerun-incomplete: true
scheduler: greedy
# Without source-cache in this list, Snakemake needs no writable home folder.
shared-fs-usage: [input-output, persistence, software-deployment, software-deployment-cache, sources, storage-local-copies]
