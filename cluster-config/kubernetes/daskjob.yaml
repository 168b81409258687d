# One run on a cluster of its own. It needs the Dask operator, and a secret with the S3 keys:
#
#   kubectl create secret generic gbdask-s3 --from-env-file=s3.env
#   kubectl create -f cluster-config/kubernetes/daskjob.yaml
#
# Set the image (three times) and the bucket. The operator tells the job and the workers where the
# scheduler is. Checkpoints are in the output, so a new DaskJob resumes a failed one.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: gbdask
spec:
  job:
    spec:
      restartPolicy: Never
      containers:
        - name: job
          image: YOUR_REGISTRY/gbdask:0.3.0
          command:
            - sh
            - -c
            # The operator does not retry a job. Exit codes 4 to 6 may pass: a store that fails, a
            # lock that a lost pod still holds, a scheduler that is not up. Each attempt resumes.
            - |
              for attempt in 1 2 3 4; do
                gbdask run "$INPUT" "$OUTPUT" --update --json && exit 0
                code=$?
                case $code in 4|5|6) sleep "$PAUSE" ;; *) break ;; esac
              done
              exit $code
          env:
            - {name: INPUT, value: "s3://YOUR_BUCKET/points.zarr"}
            - {name: OUTPUT, value: "s3://YOUR_BUCKET/result.zarr"}
            - {name: PAUSE, value: "60"}
            # A cold cluster has to start a node and pull the image before its scheduler answers.
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 15 minutes}
          envFrom:
            - secretRef: {name: gbdask-s3}
          resources:
            requests: {cpu: "1", memory: 2Gi}
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          containers:
            - name: worker
              image: YOUR_REGISTRY/gbdask:0.3.0
              args:
                - dask
                - worker
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=2
                - --memory-limit=4GB
              envFrom:
                - secretRef: {name: gbdask-s3}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 4Gi}
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: YOUR_REGISTRY/gbdask:0.3.0
              args: [dask, scheduler]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 5
              resources:
                requests: {cpu: "1", memory: 2Gi}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: gbdask
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
