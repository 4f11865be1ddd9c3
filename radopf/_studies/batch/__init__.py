"""Many solves: scenarios or case files, on local processes or a Dask cluster."""
