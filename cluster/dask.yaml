# Dask's settings in every container. docker-compose.yml says where the certificates are.
distributed:
  comm:
    require-encryption: true
    default-scheme: tls
  # Dask's HTTP pages ask for no certificate, so none is served.
  scheduler:
    http:
      routes: []
  worker:
    http:
      routes: []
    profile:
      enabled: false
