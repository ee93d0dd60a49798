# Draw while the cross-checks run.
use rule stage as figures with:
    input:
        handed("plan", "results", "diagnostics", "cards"),
    output:
        temp(handed("figures")),
    log:
        logged("figures.log"),
    priority: 2
    localrule: True
    params:
        stage="figures",


# The figures that must wait for the simulation.
use rule stage as curves with:
    input:
        handed("operating"),
    output:
        temp(handed("curves")),
    log:
        logged("curves.log"),
    localrule: True
    params:
        stage="curves",


# The PDF.
use rule stage as report with:
    input:
        built("results/results.json"),
        handed("figures", "curves"),
    output:
        temp(built("results/report.pdf")),
        temp(handed("page")),
    log:
        logged("report.log"),
    priority: 1
    localrule: True
    params:
        stage="report",


# The efficacy tables as RTF, and the results as CDISC ARS.
use rule stage as exports with:
    input:
        built("results/results.json"),
    output:
        temp(built("results/tables.rtf", "results/ars.json")),
    log:
        logged("exports.log"),
    localrule: True
    params:
        stage="exports",
