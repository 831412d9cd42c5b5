"""Parquet files, through Arrow. A copy is written anew, so its statistics are its own."""
