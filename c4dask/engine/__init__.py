"""Running injections through the pipeline, as Dask tasks."""
