# For every pod: nothing comes in, and only DNS, storage and the Kubernetes API go out.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ted-dask-default
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    # DNS at any address: a node-local cache is no pod, so no selector could name it.
    - ports:
        - { protocol: UDP, port: 53 }
        - { protocol: TCP, port: 53 }
    # Add `to:` with their addresses where you know them.
    - ports:
        - { protocol: TCP, port: 443 } # object storage, and the exchange of a token for a role
        - { protocol: TCP, port: 6443 } # the Kubernetes API
        - { protocol: TCP, port: 9000 } # MinIO
---
# Credentials for a role come from the node. Delete this if the storage secret holds keys.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ted-dask-roles
spec:
  podSelector:
    matchExpressions:
      - { key: dask.org/cluster-name, operator: Exists }
      - { key: dask.org/component, operator: NotIn, values: [scheduler] }
  policyTypes: [Egress]
  egress:
    - to:
        - ipBlock: { cidr: 169.254.169.254/32 } # the instance's role
        - ipBlock: { cidr: 169.254.170.23/32 } # EKS Pod Identity
      ports:
        - { protocol: TCP, port: 80 }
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
