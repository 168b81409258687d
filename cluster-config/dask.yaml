# Dask settings for long jobs on workers that come and go. Give the file to every process:
#
#   export DASK_CONFIG=$PWD/cluster-config/dask.yaml
#   dask scheduler --host SCHEDULER_HOST
#   dask worker tcp://SCHEDULER_HOST:8786 --nworkers 8 --nthreads 1 --memory-limit 2GB
#   gbdask run points.zarr result.zarr --scheduler tcp://SCHEDULER_HOST:8786
distributed:
  scheduler:
    allowed-failures: 10  # a preempted worker counts against the task that it was running
    worker-ttl: 2 minutes  # then the tasks of a silent worker go to another
  worker:
    memory:
      target: false  # rows live in the store, so there is nothing to gain by spilling
      spill: false
      pause: 0.85
      terminate: 0.95
    profile:
      enabled: false
  comm:
    timeouts:
      connect: 120s  # lets a worker or the client start before the scheduler
      tcp: 60s
