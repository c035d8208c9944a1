# Gives each server its name. They must find each other before any of them is ready.
apiVersion: v1
kind: Service
metadata:
  name: nats
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: nats}
  ports:
    - {name: routes, port: 6222}
---
# For workers, vehicles and feeds. Put a load balancer before its mqtts port alone.
apiVersion: v1
kind: Service
metadata:
  name: broker
spec:
  selector: {app: nats}
  ports:
    - {name: nats, port: 4222}
    - {name: mqtts, port: 8883}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nats
spec:
  serviceName: nats
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: nats}
  template:
    metadata:
      labels: {app: nats}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10002, fsGroup: 10002}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {app: nats}
      containers:
        - name: nats
          image: nats:2.15.1
          args: [--config, /etc/nats/nats.conf]
          envFrom:
            - secretRef: {name: replanner}
          env:
            - name: SERVER_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - {name: QUOTED_DAEMON_PASSWORD, value: '"$(DAEMON_PASSWORD)"'}
            - {name: QUOTED_FEED_PASSWORD, value: '"$(FEED_PASSWORD)"'}
            - {name: QUOTED_FLEET_PASSWORD, value: '"$(FLEET_PASSWORD)"'}
          ports:
            - {name: nats, containerPort: 4222}
            - {name: routes, containerPort: 6222}
            - {name: monitor, containerPort: 8222}
            - {name: mqtts, containerPort: 8883}
          # A server counts as started once its streams have caught up, so a rollout keeps a quorum.
          startupProbe:
            httpGet: {path: /healthz, port: monitor}
            periodSeconds: 5
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: "/healthz?js-server-only=true", port: monitor}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: "/healthz?js-enabled-only=true", port: monitor}
          resources:
            requests: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/nats, readOnly: true}
            - {name: tls, mountPath: /etc/tls, readOnly: true}
            - {name: data, mountPath: /data}
      volumes:
        - name: config
          configMap: {name: nats}
        - name: tls
          secret: {secretName: nats-tls}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nats
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: nats}
