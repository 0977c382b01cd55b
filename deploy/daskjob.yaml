# One run of job.toml on a cluster of its own. The CronJob's launcher creates it each night.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: ted-dask-nightly
spec:
  cluster:
    spec:
      scheduler:
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: ted-dask-nightly
            dask.org/component: scheduler
          ports: # the operator looks these up by name
            - { name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm }
            - { name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard }
        spec:
          automountServiceAccountToken: false
          securityContext: &pod-security
            runAsNonRoot: true
            runAsUser: 10001
            fsGroup: 10001
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: scheduler
              image: ted-dask:0.3.0
              command: [dask, scheduler, --protocol=tls, --port=8786, --dashboard-address=:8787]
              ports:
                - { name: tcp-comm, protocol: TCP, containerPort: 8786 }
                - { name: http-dashboard, protocol: TCP, containerPort: 8787 }
              readinessProbe:
                httpGet: { path: /health, port: http-dashboard }
                periodSeconds: 5
                timeoutSeconds: 5
              livenessProbe:
                httpGet: { path: /health, port: http-dashboard }
                initialDelaySeconds: 60
                periodSeconds: 30
                timeoutSeconds: 20
              resources:
                requests: { cpu: "1", memory: 2Gi }
                limits: { cpu: "2", memory: 4Gi }
              securityContext: &container-security
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts: &mounts
                - { name: config, mountPath: /srv/config, readOnly: true }
                - { name: tls, mountPath: /srv/tls, readOnly: true }
                - { name: cache, mountPath: /srv/cache }
                - { name: scratch, mountPath: /srv/scratch }
          volumes: &volumes
            - { name: config, configMap: { name: ted-dask-config } }
            - { name: tls, secret: { secretName: ted-dask-tls } }
            - { name: cache, emptyDir: { sizeLimit: 1Gi } }
            - { name: scratch, emptyDir: { sizeLimit: 8Gi } }
      worker:
        replicas: 8
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          containers:
            - name: worker
              image: ted-dask:0.3.0
              command:
                - dask
                - worker
                - --name=$(DASK_WORKER_NAME) # set by the operator, which retires workers by it
                - --nthreads=4
                - --memory-limit=7GiB # under the pod's limit, so that Dask restarts the worker first
                - --preload=ted_dask.pipeline.preload
                - --no-dashboard
              env:
                # The operator's own value starts with tcp://.
                - { name: DASK_SCHEDULER_ADDRESS, value: "tls://ted-dask-nightly-scheduler:8786" }
              envFrom:
                - secretRef: { name: ted-dask-storage }
              resources:
                requests: { cpu: "4", memory: 8Gi }
                limits: { cpu: "4", memory: 8Gi }
              securityContext: *container-security
              volumeMounts: *mounts
          volumes: *volumes
  job:
    spec:
      restartPolicy: Never # or the operator never sees it end
      activeDeadlineSeconds: 82800 # ends the cluster even if the launcher is gone
      automountServiceAccountToken: false
      securityContext: *pod-security
      containers:
        - name: runner
          image: ted-dask:0.3.0
          command: [dask-submit, pipelines/corpus.py, --config, config/job.toml]
          env:
            - { name: DASK_SCHEDULER_ADDRESS, value: "tls://ted-dask-nightly-scheduler:8786" }
            # The runner starts before the scheduler is up.
            - { name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 10m }
          envFrom:
            - secretRef: { name: ted-dask-storage }
          resources:
            requests: { cpu: "1", memory: 4Gi }
            limits: { cpu: "2", memory: 4Gi }
          securityContext: *container-security
          volumeMounts: *mounts
      volumes: *volumes
