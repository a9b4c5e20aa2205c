# promtool test rules deploy/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: GatewayDown
    interval: 1m
    input_series:
      - { series: 'up{job="access-gateway", instance="a"}', values: '0x20' }
      - { series: 'up{job="access-gateway", instance="b"}', values: '1x5 0x15' }
    alert_rule_test:
      - { eval_time: 5m, alertname: GatewayDown, exp_alerts: [] }
      - eval_time: 8m
        alertname: GatewayDown
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: page }
            exp_annotations: { summary: "No gateway can take writes. Look at its log, its disk and its database." }

  - name: RevocationPending
    interval: 1m
    input_series:
      - { series: 'gateway_oldest_pending_revocation_timestamp_seconds{job="access-gateway", target="lobby"}', values: '60x20' }
      - { series: 'gateway_oldest_pending_revocation_timestamp_seconds{job="access-gateway", target="hq"}', values: '0x20' }
    alert_rule_test:
      - { eval_time: 5m, alertname: RevocationPending, exp_alerts: [] }
      - eval_time: 7m
        alertname: RevocationPending
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: page, target: lobby }
            exp_annotations: { summary: "A revoked credential may still open doors on lobby." }

  - name: TargetDown
    interval: 1m
    input_series:
      - { series: 'gateway_target_up{job="access-gateway", target="lobby"}', values: '1 0 0 1 0x10' }
      - { series: 'gateway_target_up{job="access-gateway", target="hq"}', values: '1x15' }
    alert_rule_test:
      - { eval_time: 7m, alertname: TargetDown, exp_alerts: [] }
      - eval_time: 10m
        alertname: TargetDown
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: page, target: lobby }
            exp_annotations: { summary: "lobby is down. Run access-gateway check." }

  - name: DeliveriesFailed
    interval: 1m
    input_series:
      - { series: 'gateway_deliveries_failed{job="access-gateway", target="lobby"}', values: '0 3x20' }
      - { series: 'gateway_deliveries_failed{job="access-gateway", target="hq"}', values: '0x20' }
    alert_rule_test:
      - { eval_time: 5m, alertname: DeliveriesFailed, exp_alerts: [] }
      - eval_time: 12m
        alertname: DeliveriesFailed
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: ticket, target: lobby }
            exp_annotations: { summary: "lobby has refused people, who may be locked out. The console says why." }

  - name: DriftFound
    interval: 1m
    input_series:
      - { series: 'gateway_drift_found_total{job="access-gateway", target="lobby", kind="edited"}', values: '0x5 1x5' }
      - { series: 'gateway_drift_found_total{job="access-gateway", target="hq", kind="edited"}', values: '4x10' }
    alert_rule_test:
      - { eval_time: 4m, alertname: DriftFound, exp_alerts: [] }
      - eval_time: 8m
        alertname: DriftFound
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: ticket, target: lobby }
            exp_annotations: { summary: "lobby was changed behind the gateway's back. See the drift.found events." }

  - name: DriftNeedsAnOperator
    interval: 1m
    input_series:
      - { series: 'gateway_foreign_cards{job="access-gateway", target="lobby"}', values: '0x5 1x5' }
      - { series: 'gateway_repairs_held{job="access-gateway", target="lobby"}', values: '0x10' }
    alert_rule_test:
      - { eval_time: 4m, alertname: DriftNeedsAnOperator, exp_alerts: [] }
      - eval_time: 8m
        alertname: DriftNeedsAnOperator
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: page, target: lobby }
            exp_annotations: { summary: "lobby has drift that the gateway may not mend. Run access-gateway reconcile --dry-run." }

  - name: EventsNotArriving
    interval: 1m
    input_series:
      - { series: 'gateway_target_up{job="access-gateway", target="lobby"}', values: '1x20' }
      - { series: 'gateway_target_listening{job="access-gateway", target="lobby"}', values: '0x20' }
      - { series: 'gateway_target_up{job="access-gateway", target="hq"}', values: '0x20' }
      - { series: 'gateway_target_listening{job="access-gateway", target="hq"}', values: '0x20' }
    alert_rule_test:
      - { eval_time: 10m, alertname: EventsNotArriving, exp_alerts: [] }
      - eval_time: 16m
        alertname: EventsNotArriving
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: ticket, target: lobby }
            exp_annotations: { summary: "lobby is up, and sends no events. See access-gateway status." }

  - name: WebhookBacklog
    interval: 1m
    input_series:
      - { series: 'gateway_webhook_backlog{job="access-gateway", webhook="siem"}', values: '5x20' }
      - { series: 'gateway_webhook_backlog{job="access-gateway", webhook="busy"}', values: '5x20' }
      - { series: 'gateway_webhook_attempts_total{job="access-gateway", webhook="busy", outcome="accepted"}', values: '0+9x20' }
    alert_rule_test:
      - { eval_time: 5m, alertname: WebhookBacklog, exp_alerts: [] }
      - eval_time: 15m
        alertname: WebhookBacklog
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: ticket, webhook: siem }
            exp_annotations: { summary: "The webhook siem is stuck or far behind." }

  - name: RevokedCredentialLive
    interval: 1m
    input_series:
      - { series: 'gateway_revoked_credentials_live{job="access-gateway", target="lobby"}', values: '0 0 1x10' }
      - { series: 'gateway_revoked_credentials_live{job="access-gateway", target="hq"}', values: '0 0 1 0x10' }
    alert_rule_test:
      - { eval_time: 2m, alertname: RevokedCredentialLive, exp_alerts: [] }
      - eval_time: 3m
        alertname: RevokedCredentialLive
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: page, target: lobby }
            exp_annotations: { summary: "A revoked credential still opens doors on lobby. The console says through whose record." }

  - name: RestoreAwaitsConfirmation
    interval: 1m
    input_series:
      - { series: 'gateway_target_awaits_confirmation{job="access-gateway", target="lobby"}', values: '1x20' }
      - { series: 'gateway_target_awaits_confirmation{job="access-gateway", target="hq"}', values: '1x5 0x15' }
    alert_rule_test:
      - { eval_time: 5m, alertname: RestoreAwaitsConfirmation, exp_alerts: [] }
      - eval_time: 11m
        alertname: RestoreAwaitsConfirmation
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: page, target: lobby }
            exp_annotations: { summary: "The store was restored, and holds back access on lobby. Run access-gateway reconcile --dry-run, then reconcile." }

  - name: TargetClockWrong
    interval: 1m
    input_series:
      - { series: 'gateway_target_clock_skew_seconds{job="access-gateway", target="lobby"}', values: '-61x10' }
      - { series: 'gateway_target_clock_skew_seconds{job="access-gateway", target="garage"}', values: '61x10' }
      - { series: 'gateway_target_clock_skew_seconds{job="access-gateway", target="hq"}', values: '60x10' }
    alert_rule_test:
      - { eval_time: 4m, alertname: TargetClockWrong, exp_alerts: [] }
      - eval_time: 6m
        alertname: TargetClockWrong
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: ticket, target: lobby }
            exp_annotations: { summary: "The clock of lobby is off by more than a minute, which shifts validity and events. Set up NTP." }
          - exp_labels: { job: access-gateway, severity: ticket, target: garage }
            exp_annotations: { summary: "The clock of garage is off by more than a minute, which shifts validity and events. Set up NTP." }

  - name: ReconciliationIncomplete
    interval: 1m
    input_series:
      - { series: 'gateway_unreadable_records{job="access-gateway", target="lobby"}', values: '2x20' }
      - { series: 'gateway_reconciliation_failing{job="access-gateway", target="lobby"}', values: '0x20' }
      - { series: 'gateway_target_up{job="access-gateway", target="lobby"}', values: '1x20' }
      - { series: 'gateway_unreadable_records{job="access-gateway", target="garage"}', values: '0x20' }
      - { series: 'gateway_reconciliation_failing{job="access-gateway", target="garage"}', values: '1x20' }
      - { series: 'gateway_unreadable_records{job="access-gateway", target="hq"}', values: '0x20' }
      - { series: 'gateway_reconciliation_failing{job="access-gateway", target="hq"}', values: '0x20' }
      - { series: 'gateway_unreadable_records{job="access-gateway", target="shed"}', values: '0x20' }
      - { series: 'gateway_reconciliation_failing{job="access-gateway", target="shed"}', values: '1x20' }
      - { series: 'gateway_target_up{job="access-gateway", target="shed"}', values: '0x20' }
    alert_rule_test:
      - { eval_time: 9m, alertname: ReconciliationIncomplete, exp_alerts: [] }
      - eval_time: 11m
        alertname: ReconciliationIncomplete
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: ticket, target: lobby }
            exp_annotations: { summary: "lobby cannot be read in full, so drift may go unseen. See access-gateway status." }
          - exp_labels: { job: access-gateway, severity: ticket, target: garage }
            exp_annotations: { summary: "garage cannot be read in full, so drift may go unseen. See access-gateway status." }

  - name: CredentialCheckFailing
    interval: 1m
    input_series:
      - { series: 'gateway_credential_check_failing{job="access-gateway", target="lobby"}', values: '1x10' }
      - { series: 'gateway_target_up{job="access-gateway", target="lobby"}', values: '1x10' }
      - { series: 'gateway_credential_check_failing{job="access-gateway", target="hq"}', values: '1 1 0x8' }
      - { series: 'gateway_credential_check_failing{job="access-gateway", target="shed"}', values: '1x10' }
      - { series: 'gateway_target_up{job="access-gateway", target="shed"}', values: '0x10' }
    alert_rule_test:
      - { eval_time: 4m, alertname: CredentialCheckFailing, exp_alerts: [] }
      - eval_time: 6m
        alertname: CredentialCheckFailing
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: page, target: lobby }
            exp_annotations: { summary: "Revoked credentials cannot be proven dead on lobby. See access-gateway status." }

  - name: Lockdown
    interval: 1m
    input_series:
      - { series: 'gateway_lockdown_active{job="access-gateway", lockdown="drill"}', values: '1x5' }
      - { series: 'gateway_lockdown_doors_unconfirmed{job="access-gateway", lockdown="drill"}', values: '1 0x4' }
      - { series: 'gateway_lockdown_active{job="access-gateway", lockdown="over"}', values: '0x5' }
      - { series: 'gateway_lockdown_doors_unconfirmed{job="access-gateway", lockdown="over"}', values: '2x5' }
    alert_rule_test:
      - eval_time: 3m
        alertname: LockdownActive
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: page, lockdown: drill }
            exp_annotations: { summary: "The lockdown drill is on: its doors refuse entry." }
      - eval_time: 3m
        alertname: LockdownNotFollowed
        exp_alerts:
          - exp_labels: { job: access-gateway, severity: page, lockdown: over }
            exp_annotations: { summary: "Some doors have not followed the start or end of the lockdown over. The console says which." }
