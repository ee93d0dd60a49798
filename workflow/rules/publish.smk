# Stop unless every printed result is the number that the cross-checks agreed on.
use rule stage as read_back with:
    input:
        handed("agreed", "page"),
        built(*(f"results/{name}" for name in MADE)),
    output:
        temp(touch(built("read-back"))),
    log:
        logged("read_back.log"),
    localrule: True
    params:
        stage="read_back",


# Hash everything, and put the results in place whole.
use rule stage as manifest with:
    input:
        handed("hashes", "software"),
        built("read-back"),
        built(*(f"results/{name}" for name in MADE)),
    output:
        replaced(published()),
    log:
        logged("manifest.log"),
    localrule: True
    params:
        stage="manifest",


rule evidence:
    """Draws and a twin model's predictions come with the other results. Which there are is for the plan to say."""
    input:
        published(),
    output:
        STUDY.published("{kind,draws|predictions}-{which}.csv"),


# Runs every time, and alone when the results are current.
use rule stage as verify with:
    input:
        published(),
    output:
        touch(logged("verified")),
    log:
        logged("verify.log"),
    localrule: True
    params:
        stage="verify",
