rule fit:
    """Every fit of every analysis, and the decisions."""
    input:
        built("plan.pickle", "data.pickle"),
    output:
        built("results.pickle"),
    log:
        logged("fit"),
    priority: 3
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} fit {log:q}"
