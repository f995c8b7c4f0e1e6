apiVersion: apps/v1
kind: Deployment
metadata:
  name: joinable-follower
spec:
  replicas: 2
  selector:
    matchLabels: {app: joinable, role: follower}
  template:
    metadata:
      labels: {app: joinable, role: follower}
    spec:
      # A Service named joinable would otherwise set JOINABLE_PORT to a URL.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: follower
          image: joinable
          args: [follow, "cdc.*"]  # Your topics of rows.
          envFrom:
            - configMapRef: {name: joinable}
            - secretRef: {name: joinable}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /livez, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /livez, port: http}
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 256Mi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: scratch, emptyDir: {}}
