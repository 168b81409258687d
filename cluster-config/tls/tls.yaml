# Encrypt every connection and admit only holders of a certificate. Make the certificates once:
#
#   cluster-config/tls/make-certificates.sh certificates
#
# Give each host ca.pem and the two files of its role. Then, in the folder above them:
#
#   export DASK_CONFIG=/path/to/cluster-config/tls/tls.yaml
#   dask scheduler --host tls://SCHEDULER_HOST:8786 --dashboard-address 127.0.0.1:8787
#   dask worker tls://SCHEDULER_HOST:8786 --nworkers 8 --nthreads 1 --dashboard-address 127.0.0.1:0
#   gbdask run points.zarr result.zarr --scheduler tls://SCHEDULER_HOST:8786
distributed:
  comm:
    require-encryption: true
    default-scheme: tls
    tls:
      ca-file: certificates/ca.pem
      scheduler:
        cert: certificates/scheduler.pem
        key: certificates/scheduler.key
      worker:
        cert: certificates/worker.pem
        key: certificates/worker.key
      client:
        cert: certificates/client.pem
        key: certificates/client.key
