apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: ted-dask

resources:
  - namespace.yaml
  - rbac.yaml
  - networkpolicy.yaml
  - cronjob.yaml
  - daskcluster.yaml # a standing cluster for other work; the nightly job does not need it

images:
  - name: ted-dask
    newName: ted-dask # the name that you pushed the image under
    newTag: 0.3.0

configMapGenerator:
  - name: ted-dask-config
    files: [dask.yaml, job.toml]
  - name: ted-dask-job
    files: [daskjob.yaml]

generatorOptions:
  disableNameSuffixHash: true # Kustomize cannot rename what the Dask resources refer to

# The DaskJob is text in a ConfigMap, so the launcher gives it the image that is set above.
replacements:
  - source:
      kind: CronJob
      fieldPath: spec.jobTemplate.spec.template.spec.containers.[name=launcher].image
    targets:
      - select:
          kind: CronJob
        fieldPaths:
          - spec.jobTemplate.spec.template.spec.containers.[name=launcher].env.[name=IMAGE].value
