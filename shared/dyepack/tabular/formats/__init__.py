"""Tables in files that are not text: Excel workbooks and Parquet."""
