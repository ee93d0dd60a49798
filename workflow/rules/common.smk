import sys

from twinweight.cli.terminal import explain, say
from twinweight.errors import TwinweightError
from twinweight.pipeline.wiring import Wiring


def explained(action):
    try:
        return action()
    except (TwinweightError, OSError) as error:
        message, exit_code = explain(error)
        say(message)
        sys.exit(exit_code)
    except Exception as error:  # Snakemake would pass over it, and use the old results
        sys.exit(
            f"Planning the run met a fault in twinweight ({error!r}). Please report it."
        )


STUDY = explained(lambda: Wiring(workflow, HOME, config, say).once())
logged = STUDY.logged


def built(*names):
    return [STUDY.built(name) for name in names]


def handed(*names):
    """What one stage leaves for another."""
    return built(*(f"{name}.pickle" for name in names))


def replaced(paths):
    """Snakemake must not delete these before the job: the run keeps earlier results in audit/earlier."""
    shown = ("report.pdf", "estimates.csv")
    return [
        update(report(path, category="Results") if path.endswith(shown) else path)
        for path in paths
    ]


MADE = [
    "report.pdf",
    "estimates.csv",
    "results.json",
    "tables.rtf",
    "ars.json",
    "cross-check.csv",
    "cross-check-hints.json",
]


def published():
    # `twinweight run` takes any folder's name, even one that Snakemake would read as a pattern.
    if STUDY.launched:
        return [logged("SHA256SUMS")]
    return [STUDY.published(name) for name in [*MADE, "manifest.json", "SHA256SUMS"]]
