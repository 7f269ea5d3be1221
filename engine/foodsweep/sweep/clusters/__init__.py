"""Where batches run. Start with base.py: `Cluster.start` gives the `Executor` that the driver talks to.

dask_clusters.py has `local` and `external`, and batch_systems.py has SLURM, PBS, Grid Engine and LSF. All
these run their batches through dask_executor.py. For a batch system, fleet.py decides when to submit a job,
job_queue.py submits it, job_worker.py is what it runs, and janitor.py cancels it if the driver is killed.
"""
