_target_: foodsweep.sweep.clusters.dask_clusters.Local
