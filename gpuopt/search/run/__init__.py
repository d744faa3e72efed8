"""What every solver keeps track of, and the tools that all of them share."""
