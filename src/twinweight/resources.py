"""Where `workflow/`, `schemas/`, `validation/` and `reports/` are: in a checkout, or carried by the wheel."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
_CHECKOUT = PACKAGE.parent.parent
ROOT = PACKAGE / "carried" if (PACKAGE / "carried").is_dir() else _CHECKOUT

WORKFLOW = ROOT / "workflow"
SCHEMAS = ROOT / "schemas"
VALIDATION = ROOT / "validation"
REPORTS = ROOT / "reports"
EXAMPLE_PLAN = ROOT / "examples" / "alzheimers" / "sap.yaml"
