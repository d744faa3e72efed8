"""From a plan and a date to the study of what is left, and the rest of the plan."""
