rule figures:
    """Draw while the cross-checks run."""
    input:
        built("results.pickle", "diagnostics.pickle", "operating.pickle"),
    output:
        built("figures.pickle"),
    log:
        logged("figures"),
    priority: 2
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} figures {log:q}"


rule report:
    """The PDF."""
    input:
        built("results/results.json", "figures.pickle"),
    output:
        built("results/report.pdf"),
    log:
        logged("report"),
    priority: 1
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} report {log:q}"


rule exports:
    """The efficacy tables as RTF, and the results as CDISC ARS."""
    input:
        built("results/results.json"),
    output:
        built("results/tables.rtf", "results/ars.json"),
    log:
        logged("exports"),
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        stage=stage,
    shell:
        "{params.stage} exports {log:q}"
