"""A table of the plan: its file, and the keys that settle what the file leaves ambiguous."""

from twinweight.plan.base import Section, Text


class TableSource(Section):
    """A file to read. In the plan, a bare path stands for `{path: ...}`."""

    path: Text
    """The file, relative to the plan."""
