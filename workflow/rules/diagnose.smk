rule diagnose:
    """The paper's four diagnostics."""
    input:
        built("plan.pickle", "data.pickle"),
    output:
        built("diagnostics.pickle"),
    log:
        logged("diagnose"),
    priority: 3
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} diagnose {log:q}"
