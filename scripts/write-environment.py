"""Write environment.yml from the pins of requirements.txt. A test holds the two together."""

import re
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
HEAD = """\
# conda env create --file environment.yml && conda activate twinweight
# Written by `make pins`. The Python packages are those of requirements.txt.
name: twinweight
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pango
  - r-base
  - r-sandwich
  - r-yaml
  - r-mvtnorm
  - r-haven
  - r-jsonlite
  - r-readxl
  - pip
  - pip:
"""

pins = re.findall(r"^\S+==\S+", (CHECKOUT / "requirements.txt").read_text(), flags=re.MULTILINE)
(CHECKOUT / "environment.yml").write_text(HEAD + "".join(f"      - {pin}\n" for pin in [*pins, "--editable ."]))
