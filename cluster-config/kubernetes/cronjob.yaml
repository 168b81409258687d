# Start daskjob.yaml every night, wait for it, and start it again if it fails:
#
#   kubectl create configmap gbdask-job --from-file=cluster-config/kubernetes/daskjob.yaml
#   kubectl apply -f cluster-config/kubernetes/cronjob.yaml
#
# Set the image to any that has a shell and kubectl 1.31 or later.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: gbdask-nightly
spec:
  schedule: "0 2 * * *"
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 3600
  jobTemplate:
    spec:
      backoffLimit: 3
      template:
        spec:
          serviceAccountName: gbdask-nightly
          restartPolicy: Never
          containers:
            - name: submit
              image: YOUR_REGISTRY/kubectl:1.31
              command:
                - sh
                - -ec
                - |
                  kubectl delete daskjob gbdask --ignore-not-found --cascade=foreground
                  kubectl create -f /job/daskjob.yaml
                  kubectl wait daskjob/gbdask --for=jsonpath='{.status.endTime}' --timeout=20h
                  test "$(kubectl get daskjob gbdask -o jsonpath='{.status.jobStatus}')" = Successful
              volumeMounts:
                - {name: job, mountPath: /job, readOnly: true}
          volumes:
            - name: job
              configMap: {name: gbdask-job}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: gbdask-nightly
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: gbdask-nightly
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskjobs]
    verbs: [create, delete, get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: gbdask-nightly
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: gbdask-nightly
subjects:
  - kind: ServiceAccount
    name: gbdask-nightly
