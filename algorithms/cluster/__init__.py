"""Work shared among the processes of a Dask cluster."""
