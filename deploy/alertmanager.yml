# Until you fill in the receivers, alerts only show at http://127.0.0.1:9093, and nobody is paged.
route:
  receiver: tickets
  group_by: [alertname]
  routes:
    - matchers: ['severity="page"']
      receiver: pager
      group_wait: 5s
      repeat_interval: 1h

receivers:
  - name: pager
    # webhook_configs:
    #   - url: https://pager.example/hook
  - name: tickets
    # email_configs:
    #   - { to: facilities@example.org, from: gateway@example.org, smarthost: "mail.example:587" }
