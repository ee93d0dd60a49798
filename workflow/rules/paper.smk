# `snakemake paper` reproduces Vanderbeek et al. (2023) into paper/. See docs/simulation.md.
import sys

from snakemake.exceptions import WorkflowError

from twinweight.errors import InputError
from twinweight.pipeline.paper import PaperRun

try:
    PAPER = PaperRun.from_config(config)
except InputError as error:
    raise WorkflowError(str(error)) from None


# With no output, this rule always runs, so the report is never older than its code or its parts.
rule paper:
    input:
        lambda wildcards: PAPER.part_paths(),
    log:
        "paper/logs/report.log",
    localrule: True
    params:
        python=sys.executable,
        run=PAPER.arguments,
    shell:
        "{params.python:q} -m twinweight.cli.paper {params.run:q} 2> {log:q}"


rule paper_part:
    output:
        "paper/parts/{digest}/{part}.json",
    log:
        "paper/logs/{digest}/{part}.log",
    params:
        python=sys.executable,
        run=PAPER.arguments,
    shell:
        "{params.python:q} -m twinweight.cli.paper {params.run:q} --part {output:q} 2> {log:q}"
