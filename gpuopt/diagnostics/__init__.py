"""Warnings of what is likely wrong in a study, its blocks or its plan. docs/reference/warnings.md has the list."""
