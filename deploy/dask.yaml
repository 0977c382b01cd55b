# Dask's settings for the scheduler, the workers and the runner.
distributed:
  comm:
    require-encryption: true
    tls:
      ca-file: /srv/tls/ca.crt
      scheduler: { cert: /srv/tls/tls.crt, key: /srv/tls/tls.key }
      worker: { cert: /srv/tls/tls.crt, key: /srv/tls/tls.key }
      client: { cert: /srv/tls/tls.crt, key: /srv/tls/tls.key }
  scheduler:
    # ted-dask takes a task that killed two workers and tries it alone.
    allowed-failures: 1
    http:
      routes:
        # The operator holds no certificate, so the autoscaler has to ask over HTTP.
        - distributed.http.scheduler.api
        - distributed.http.scheduler.prometheus
        - distributed.http.scheduler.info
        - distributed.http.health
        - distributed.http.statics
  adaptive:
    # A run submits only two tasks for each thread. Any backlog has to count as a reason to grow.
    target-duration: 250ms
  worker:
    # Memory is held by running kernels: there is nothing to spill, and a pause would never end.
    memory: { target: false, spill: false, pause: false }
    profile: { enabled: false }
