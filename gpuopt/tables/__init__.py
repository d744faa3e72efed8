"""Reading tables: delimited text and Parquet."""
