rule validate:
    """Hash and validate the tables, and predict the twins if the plan names a model."""
    input:
        built("plan.pickle"),
    output:
        built("data.pickle"),
    log:
        logged("validate"),
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} validate {log:q}"
