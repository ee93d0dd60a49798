rule environment:
    """Package versions, BLAS and platform."""
    input:
        built("plan.pickle"),
    output:
        built("software.pickle"),
    log:
        logged("environment"),
    localrule: True
    conda:
        "../envs/r.yaml"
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
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} manifest {log:q}"


rule verify:
    """Runs every time, and alone when the results are current."""
    input:
        [] if RUN.current else built("published"),
    output:
        touch(os.path.join(LOGS, "verified")),
    log:
        logged("verify"),
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} verify {log:q}"
