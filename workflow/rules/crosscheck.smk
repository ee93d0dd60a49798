rule cross_check_python:
    """The frozen statsmodels script. It waits for valid data, and reads the study's own files."""
    input:
        built("data.pickle"),
    output:
        built("python.pickle"),
    log:
        logged("cross_check_python"),
    priority: 2
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} cross_check_python {log:q}"


rule cross_check_r:
    """The frozen R script, where R can run it."""
    input:
        built("data.pickle"),
    output:
        built("r.pickle"),
    log:
        logged("cross_check_r"),
    priority: 2
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} cross_check_r {log:q}"


rule compare:
    """Stop on any disagreement, keeping the comparison beside the logs. Otherwise record the results."""
    input:
        built(
            "results.pickle",
            "diagnostics.pickle",
            "operating.pickle",
            "python.pickle",
            "r.pickle",
            "software.pickle",
        ),
    output:
        built("results/results.json", "results/estimates.csv"),
    log:
        logged("compare"),
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} compare {log:q}"
