# A site profile. Copy it, fill in your site's names, and run: foodsweep run SWEEP cluster=my-site.yaml
# Further overrides follow it, as in cluster.workers=512. docs/how-to/clusters.md explains each setting.
name: slurm

queue: compute
account: my-project
walltime: "02:00:00"
memory: 1GB
workers_per_job: 16
max_workers: 256

# The driver's interface on the compute nodes' network; `ip -brief address` lists them.
interface: ib0

directives:
  - --qos=normal

# Each job runs these first. The workers then start with the driver's own Python, unless `python` is set.
setup:
  - module load python/3.12
