"""Write schemas/sap.schema.json from the plan's models. A test holds the two together."""

from twinweight.files import json_text, write_whole
from twinweight.plan.read import plan_schema
from twinweight.resources import SCHEMAS

write_whole(SCHEMAS / "sap.schema.json", json_text(plan_schema()))
