# kubectl apply -k deploy, once the secret `dyepack` exists: see docs/operations.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: dyepack
resources:
  - kubernetes/redis.yaml
  - kubernetes/gateway.yaml
  - kubernetes/worker.yaml
configMapGenerator:
  - name: redis
    files:
      - redis.conf
images:
  - name: dyepack
    newName: dyepack # where you pushed the image built from the Dockerfile
    newTag: 0.3.0
