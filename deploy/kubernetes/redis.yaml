apiVersion: v1
kind: Service
metadata:
  name: redis
spec:
  clusterIP: None
  selector:
    app: redis
  ports:
    - name: redis
      port: 6379
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redis
spec:
  serviceName: redis
  replicas: 1
  selector:
    matchLabels:
      app: redis
  template:
    metadata:
      labels:
        app: redis
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: redis
          image: valkey/valkey:9.1.5-trixie
          command: [valkey-server, /etc/redis/redis.conf, --requirepass, $(REDISCLI_AUTH)]
          # Half of the memory limit below, since rewriting the log can double what is in use.
          # Past it Redis refuses writes. With no maxmemory it would be killed. Raise both together.
          args: [--maxmemory, 1gb]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef:
                  name: dyepack
                  key: DYEPACK_REDIS_PASSWORD
          ports:
            - name: redis
              containerPort: 6379
          # No liveness probe: it could kill a Redis that is still loading a large log.
          readinessProbe:
            exec:
              command: [sh, -c, "valkey-cli -p 6379 ping | grep -q PONG"]
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 500m
              memory: 2Gi
            limits:
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: configuration
              mountPath: /etc/redis
            - name: data
              mountPath: /data
      volumes:
        - name: configuration
          configMap:
            name: redis
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 20Gi
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: redis
spec:
  podSelector:
    matchLabels:
      app: redis
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - key: app
                operator: In
                values: [gateway, worker]
      ports:
        - port: 6379
