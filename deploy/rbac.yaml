# Only the launcher uses the Kubernetes API. The Dask pods get no token.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: ted-dask-launcher
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: ted-dask-launcher
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskjobs]
    verbs: [create] # Kubernetes cannot limit this verb to a name
  - apiGroups: [kubernetes.dask.org]
    resources: [daskjobs]
    resourceNames: [ted-dask-nightly]
    verbs: [get, delete]
  - apiGroups: [""]
    resources: [pods, pods/log]
    resourceNames: [ted-dask-nightly-runner]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: ted-dask-launcher
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: ted-dask-launcher
subjects:
  - kind: ServiceAccount
    name: ted-dask-launcher
