services:
  - class: org.yamcs.http.HttpServer
    args:
      address: 127.0.0.1
      port: ${env.YAMCS_PORT:8090}
instances: [sim]
secretKey: key-${env.YAMCS_SECRET}
