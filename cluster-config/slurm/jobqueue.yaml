# What one Slurm job provides. Set the queue, the account and the interface for your site.
jobqueue:
  slurm:
    name: gbdask
    cores: 8
    processes: 8
    memory: 16GB
    walltime: "01:00:00"
    queue: null
    account: null
    interface: null  # such as ib0
    log-directory: gbdask-logs
    # Leave before the wall time is up. Another job takes over.
    worker-extra-args: ["--lifetime", "55m", "--lifetime-stagger", "2m"]
    scheduler-options:
      dashboard_address: "127.0.0.1:0"
