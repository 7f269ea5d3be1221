"""Where batches run. Start with base.py: `Cluster.start` gives the `Executor` that the driver talks to.

dask_clusters.py has `local` and `external`, and batch_systems.py has SLURM, PBS, Grid Engine and LSF. All
these run their batches through dask_executor.py. With head_start.py, a local sweep begins before its workers.
For a batch system, fleet.py decides when to submit a job, job_queue.py submits it, job_worker.py is what it
runs, and job_cleanup.py cancels it if the driver is killed. job_settings.py and job_commands.py also serve
job arrays, which need no driver and are in sweep/arrays.
"""
