rule stage:
    """What every rule of the study inherits. It is not a target."""
    log:
        logged("stage.log"),
    conda:
        "../envs/r.yaml"
    params:
        # Snakemake does not track a parameter that takes `output`, and this one is new in every run.
        command=lambda wildcards, output: STUDY.command(),
    shell:
        "{params.command} {params.stage} {threads} {log:q}"


# Read sap.yaml, hold it to the lock, and set aside results that are not current.
use rule stage as plan with:
    input:
        lambda wildcards: explained(STUDY.plan_file),
    output:
        temp(handed("plan", "start")),
    log:
        logged("plan.log"),
    localrule: True
    params:
        stage="plan",


# Package versions, BLAS and platform, as a process sees them that has loaded NumPy alone.
use rule stage as environment with:
    input:
        handed("start"),
    output:
        temp(handed("software")),
    log:
        logged("environment.log"),
    localrule: True
    threads: 0  # or `fit`, which takes every core, would be passed over while this waits for R
    params:
        stage="environment",
        command=lambda wildcards, output: STUDY.command(forked=False),


# Hash and validate the tables, and predict the twins if the plan names a model.
use rule stage as validate with:
    input:
        handed("plan", "start"),
        lambda wildcards: STUDY.data_files,
    output:
        temp(handed("data", "blind", "cards", "hashes", "names")),
        temp(built("results/cross-check-hints.json")),
    log:
        logged("validate.log"),
    priority: 5
    localrule: True
    params:
        stage="validate",


# Every fit of every analysis, and the decisions.
use rule stage as fit with:
    input:
        handed("plan", "data"),
    output:
        temp(handed("results")),
    log:
        logged("fit.log"),
    priority: 4
    threads: lambda wildcards: STUDY.cores()
    params:
        stage="fit",


# The paper's four diagnostics.
use rule stage as diagnose with:
    input:
        handed("plan", "data"),
    output:
        temp(handed("diagnostics")),
    log:
        logged("diagnose.log"),
    priority: 3
    localrule: True
    params:
        stage="diagnose",


# The study's operating characteristics, if the plan asks for them.
use rule stage as operating with:
    input:
        handed("plan", "blind"),
    output:
        temp(handed("operating")),
    log:
        logged("operating.log"),
    priority: 3
    params:
        stage="operating",
