# For every pod: nothing comes in, and only DNS and HTTPS go out.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ted-dask-default
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    - to:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: kube-system }
      ports:
        - { protocol: UDP, port: 53 }
        - { protocol: TCP, port: 53 }
    # Object storage and the Kubernetes API. Add `to:` with their addresses where you know them.
    - ports:
        - { protocol: TCP, port: 443 }
        - { protocol: TCP, port: 6443 }
---
# Schedulers, workers and runners reach each other. Workers listen on ports of their own choice.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ted-dask-peers
spec:
  podSelector: &dask-pods
    matchExpressions:
      - { key: dask.org/cluster-name, operator: Exists }
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: *dask-pods
  egress:
    - to:
        - podSelector: *dask-pods
---
# The scheduler's HTTP port has no authentication. From outside, only the operator may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ted-dask-operator
spec:
  podSelector:
    matchLabels: { dask.org/component: scheduler }
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
          podSelector:
            matchLabels: { app.kubernetes.io/name: dask-kubernetes-operator }
      ports:
        - { protocol: TCP, port: 8787 }
