rule plan:
    """Read sap.yaml, hold it to the lock, and set aside results that are not current."""
    output:
        built("plan.pickle"),
    log:
        logged("plan"),
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} plan {log:q}"
