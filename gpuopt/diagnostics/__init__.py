"""Whether a study, its blocks and its plan make sense. What does not is warned of; docs/warnings.md has the list."""
