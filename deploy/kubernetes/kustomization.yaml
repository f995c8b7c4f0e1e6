# Set your image and brokers here, and make the Secret as docs/how-to/deployment.md shows.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  [api.yaml, ingest-worker.yaml, query-worker.yaml, follower.yaml, monitor.yaml, service.yaml]
images:
  - {name: joinable, newName: joinable, newTag: 0.1.0}
configMapGenerator:
  - name: joinable
    literals:
      - JOINABLE_KAFKA=kafka:9092
