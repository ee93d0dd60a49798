rule environment:
    """Package versions, BLAS and platform."""
    output:
        built("software.pickle"),
    log:
        logged("environment"),
    localrule: True
    conda:
        CONDA_ENVIRONMENT
    params:
        stage=stage,
    shell:
        "{params.stage} environment {log:q}"


rule manifest:
    """Hash everything, and put the results in place whole."""
    input:
        built("results/report.pdf", "results/tables.rtf"),
    output:
        touch(built("published")[0]),
    log:
        logged("manifest"),
    localrule: True
    conda:
        CONDA_ENVIRONMENT
    params:
        stage=stage,
    shell:
        "{params.stage} manifest {log:q}"


rule verify:
    """Has no output, so it runs every time, and alone when the results are current."""
    input:
        [] if RUN.current else built("published"),
    log:
        logged("verify"),
    default_target: True
    localrule: True
    conda:
        CONDA_ENVIRONMENT
    params:
        stage=stage,
    shell:
        "{params.stage} verify {log:q}"
