# A sweep as a KubeRay RayJob (KubeRay 1.6 or later, for authOptions).
#
#   kubectl apply -f cluster/rayjob.yaml
#   kubectl wait --for=create --timeout=30m job/dtmarl-sweep
#   kubectl logs --follow --pod-running-timeout=10m job/dtmarl-sweep
#
# KubeRay makes the Job only once the cluster is ready. `--for=create` needs kubectl 1.31 or later.
# Put in the image that you built from cluster/Dockerfile, and a storage class that offers
# ReadWriteMany. If the head is lost, the job starts again and resumes the sweep. In
# `kubectl get rayjob`, the job status SUCCEEDED means that all trials finished; STOPPED, that the
# sweep ended with an error.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dtmarl-runs
spec:
  accessModes: [ReadWriteMany]
  storageClassName: shared
  resources:
    requests:
      storage: 20Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: dtmarl-sweep
spec:
  entrypoint: bash /etc/dtmarl/sweep.sh  # in the ConfigMap below
  jobId: dtmarl-sweep
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # trials stay off the head, whose loss would stop them all
      template:
        spec:
          securityContext:
            fsGroup: 1000
          containers:
            - name: ray-head
              image: REGISTRY/dtmarl:0.2.0
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {cpu: "1", memory: 4Gi}
              volumeMounts:
                - {name: runs, mountPath: /runs}
                - {name: script, mountPath: /etc/dtmarl}
          volumes:
            - name: runs
              persistentVolumeClaim: {claimName: dtmarl-runs}
            - name: script
              configMap: {name: dtmarl-sweep}
    workerGroupSpecs:
      - groupName: trials
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            securityContext:
              fsGroup: 1000
            containers:
              - name: ray-worker
                image: REGISTRY/dtmarl:0.2.0
                resources:
                  requests: {cpu: "4", memory: 8Gi}
                  limits: {cpu: "4", memory: 8Gi}
                volumeMounts:
                  - {name: runs, mountPath: /runs}
            volumes:
              - name: runs
                persistentVolumeClaim: {claimName: dtmarl-runs}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: dtmarl-sweep
data:
  sweep.sh: |
    #!/usr/bin/env bash
    set -euo pipefail
    out=/runs/sweep
    command=$(python -m dtmarl.training.sweep "$out")
    status=0
    if [[ $command == resume ]]; then
      dtmarl resume "run=$out" ray.address=auto || status=$?
    else
      dtmarl train -m algo=maddpg,mappo 'seed=range(5)' "out=$out" ray.address=auto || status=$?
    fi
    # A failed trial would fail again. KubeRay repeats a job that fails, but not one that is stopped.
    if ((status == 1)); then
      ray job stop dtmarl-sweep
    fi
    exit "$status"
