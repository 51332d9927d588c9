# Nothing is sent until you give `page` and `ticket` somewhere to send it, for example:
#   - name: page
#     webhook_configs:
#       - url: http://127.0.0.1:5001/
route:
  receiver: ticket
  # One message for a fault that strikes the whole fleet, not one for each spacecraft.
  group_by: [alertname]
  group_wait: 1m
  group_interval: 5m
  repeat_interval: 24h
  routes:
    - matchers: [severity = critical]
      receiver: page
      group_wait: 5s
      group_interval: 1m
      repeat_interval: 4h
    - matchers: [severity = info]
      receiver: nobody

inhibit_rules:
  - source_matchers: [alertname = BoresightDiverged]
    target_matchers: [alertname =~ "Boresight(Suspect|Inconsistent|SigmaGrowth|GyroBias)"]
    equal: [spacecraft]

receivers:
  - name: page
  - name: ticket
  - name: nobody
