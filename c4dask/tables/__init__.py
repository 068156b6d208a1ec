"""What is read and written: the run folder, its Parquet tables, and users' own."""
