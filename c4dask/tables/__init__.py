"""Files that users keep and bring: Parquet tables, run folders and their own catalogues."""
