apiVersion: batch/v1
kind: CronJob
metadata:
  name: ted-dask-nightly
spec:
  schedule: "0 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 3600
  successfulJobsHistoryLimit: 3
  failedJobsHistoryLimit: 7
  jobTemplate:
    spec:
      backoffLimit: 4 # each try resumes the one before
      activeDeadlineSeconds: 82800
      template:
        metadata:
          labels:
            app.kubernetes.io/name: ted-dask-launcher
        spec:
          restartPolicy: Never
          serviceAccountName: ted-dask-launcher
          terminationGracePeriodSeconds: 120
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: launcher
              image: ted-dask:0.3.0
              command: [python, launch.py, job/daskjob.yaml]
              env:
                - { name: IMAGE, value: "ted-dask:0.3.0" }
                - name: NAMESPACE
                  valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
              terminationMessagePolicy: FallbackToLogsOnError
              resources:
                requests: { cpu: 50m, memory: 256Mi }
                limits: { cpu: 500m, memory: 512Mi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: job, mountPath: /srv/job, readOnly: true }
          volumes:
            - { name: job, configMap: { name: ted-dask-job } }
