"""The stages that the workflow calls, and the life of one run."""
