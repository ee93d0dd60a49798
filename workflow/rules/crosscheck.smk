# The frozen statsmodels script. It reads the study's own files, and the draws that `fit` leaves with its results.
use rule stage as cross_check_python with:
    input:
        handed("results"),
        built("results/cross-check-hints.json"),
        lambda wildcards: STUDY.sources("Python"),
    output:
        temp(handed("python")),
        temp(built("Python.csv")),
    log:
        logged("cross_check_python.log"),
    priority: 2
    params:
        stage="cross_check_python",


# The frozen R script, where R can run it.
use rule stage as cross_check_r with:
    input:
        handed("results"),
        built("results/cross-check-hints.json"),
        lambda wildcards: STUDY.sources("R"),
    output:
        temp(handed("r")),
        temp(built("R.csv")),
    log:
        logged("cross_check_r.log"),
    priority: 2
    params:
        stage="cross_check_r",


# Stop on any disagreement, keeping the comparison beside the logs. Otherwise record the results.
use rule stage as compare with:
    input:
        handed("plan", "hashes", "names", "software", "python", "r"),
        handed("results", "diagnostics", "cards", "operating"),
        built("Python.csv", "R.csv"),
    output:
        temp(handed("agreed")),
        temp(
            built(
                "results/results.json",
                "results/estimates.csv",
                "results/cross-check.csv",
            )
        ),
    log:
        logged("compare.log"),
    localrule: True
    params:
        stage="compare",
