"""What the user wrote: the schema, expressions and the MineLib import."""
