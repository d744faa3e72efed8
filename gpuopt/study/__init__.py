"""What the user wrote: the schema, its checks, the calendar and the cost lines."""
