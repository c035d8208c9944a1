# docs/cluster.md says which secrets and which volume to make first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [nats.yaml, workers.yaml]
configMapGenerator:
  - name: nats
    files: [nats.conf]
images:
  - name: replanner
    newName: replanner
    newTag: local
