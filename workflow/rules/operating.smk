rule operating:
    """The study's operating characteristics, if the plan asks for them."""
    input:
        built("plan.pickle", "data.pickle"),
    output:
        built("operating.pickle"),
    log:
        logged("operating"),
    priority: 3
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} operating {log:q}"
