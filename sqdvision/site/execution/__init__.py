"""Who does the work, and when: the scheduler, batch runs, workers and Dask."""
