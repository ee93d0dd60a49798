# The file names a study and its results together. Another study keeps its results in its own folder.
if "study" not in config:

    configfile: "config/config.yaml"


include: "workflow/Snakefile"


rule study:
    input:
        rules.all.input,
