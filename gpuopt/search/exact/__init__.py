"""Exact solves of parts of a schedule, where hard limits leave single moves no room."""
