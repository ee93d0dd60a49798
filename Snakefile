configfile: "config/config.yaml"


include: "workflow/Snakefile"


rule study:
    input:
        rules.all.input,
