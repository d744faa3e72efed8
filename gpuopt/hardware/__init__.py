"""Choosing the device that a task runs on, and checking a GPU before it is trusted."""
