"""Reading tables: delimited text, workbooks and Parquet."""
