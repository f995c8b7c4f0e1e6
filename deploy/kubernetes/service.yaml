apiVersion: v1
kind: Service
metadata:
  name: joinable
spec:
  selector: {app: joinable, role: api}
  ports:
    - {name: http, port: 80, targetPort: http}
