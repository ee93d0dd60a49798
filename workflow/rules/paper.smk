# `snakemake paper` reproduces Vanderbeek et al. (2023) into paper/. See docs/simulation.md.
import sys

from twinweight.cli.terminal import say
from twinweight.errors import InputError
from twinweight.paper.settings import PaperRun

try:
    PAPER = PaperRun.from_config(config)
except InputError as error:
    say(str(error))
    sys.exit(error.exit_code)


rule paper:
    """The report. Having no output, it always runs, so it is never older than its code or its parts."""
    input:
        lambda wildcards: PAPER.part_paths(),
    log:
        "paper/logs/report.log",
    localrule: True
    conda:
        "../envs/r.yaml"
    params:
        python=sys.executable,
        run=PAPER.arguments,
    shell:
        "{params.python:q} -P -m twinweight.cli.paper {params.run:q} 2> {log:q}"


rule paper_part:
    """A share of the cells."""
    output:
        "paper/parts/{digest}/{part}.json",
    log:
        "paper/logs/{digest}/{part}.log",
    conda:
        "../envs/r.yaml"
    params:
        python=sys.executable,
        run=PAPER.arguments,
    shell:
        "{params.python:q} -P -m twinweight.cli.paper {params.run:q} --part {output:q} 2> {log:q}"
