apiVersion: 1
providers:
  - {name: joinable, type: file, options: {path: /etc/dashboards}}
