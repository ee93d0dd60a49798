import os

# The file names a study and its results together. Another study keeps its results in its own folder.
if "study" not in config and os.path.exists("config/config.yaml"):

    configfile: "config/config.yaml"


include: "workflow/Snakefile"


rule study:
    input:
        rules.all.input,
