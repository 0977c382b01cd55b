apiVersion: v1
kind: Namespace
metadata:
  name: ted-dask
  labels:
    pod-security.kubernetes.io/enforce: restricted
