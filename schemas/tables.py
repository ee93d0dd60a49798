"""The pandera schemas that a study's data must pass.

The plan decides which columns and rows matter, so each schema checks one column, named `value`, of the rows that
the plan selects. `twinweight.data.checks` runs them and words their failures.
"""

from pandera.pandas import Check, Column, DataFrameSchema

LARGEST = 1e50
"""Fourth powers of much larger numbers would overflow. No measurement comes near it."""

PRESENT = DataFrameSchema({"value": Column(nullable=False)}, name="identifiers, strata, covariates and twins are given")

UNIQUE = DataFrameSchema(
    {"value": Column(int, unique=True, report_duplicates="all")}, name="one row a participant after `where`"
)

FINITE = DataFrameSchema(
    {"value": Column(float, Check.in_range(-LARGEST, LARGEST), nullable=True)}, name="numbers are finite"
)

POSITIVE = DataFrameSchema(
    {"value": Column(float, Check.greater_than(0), nullable=True)}, name="a twin's variance or SD is positive"
)

CONSISTENT = DataFrameSchema(
    {"value": Column(int, Check.equal_to(1))}, name="a participant's rows hold one arm, and one level of a stratum"
)

PLANNED_ARM = DataFrameSchema(
    {"value": Column(int, Check.greater_than_or_equal_to(0))}, name="each arm has a position among the plan's arms"
)
