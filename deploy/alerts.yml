# Every node reports the same gauges, so each rule folds the instances into one alert.
groups:
  - name: access-gateway
    rules:
      - alert: GatewayDown
        expr: max by (job) (up{job="access-gateway"}) == 0 or max by (job) (gateway_store_up) == 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: No gateway can take writes. Look at its log, its disk and its database.

      - alert: RevocationPending
        expr: time() - max by (job, target) (gateway_oldest_pending_revocation_timestamp_seconds > 0) > 300
        labels: { severity: page }
        annotations:
          summary: "A revoked credential may still open doors on {{ $labels.target }}."

      # An ordinary revocation is live for a moment, while it is on its way.
      - alert: RevokedCredentialLive
        expr: max by (job, target) (gateway_revoked_credentials_live) > 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: "A revoked credential still opens doors on {{ $labels.target }}. The console says through whose record."

      # The second half sees an event that came before a node's first scrape.
      - alert: DuressSignalled
        expr: >-
          increase(gateway_duress_events_total[10m]) > 0
          or (gateway_duress_events_total > 0 unless gateway_duress_events_total offset 10m)
        labels: { severity: page }
        annotations:
          summary: "Someone signalled duress at {{ $labels.target }}. The event log says who."

      - alert: RestoreAwaitsConfirmation
        expr: max by (job, target) (gateway_target_awaits_confirmation) > 0
        for: 10m
        labels: { severity: page }
        annotations:
          summary: "The store was restored, and holds back access on {{ $labels.target }}. Run access-gateway reconcile --dry-run, then reconcile."

      - alert: TargetClockWrong
        expr: max by (job, target) (abs(gateway_target_clock_skew_seconds)) > 60
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: "The clock of {{ $labels.target }} is off by more than a minute, which shifts validity and events. Set up NTP."

      # This rule and the next leave a target that is down to TargetDown.
      - alert: ReconciliationIncomplete
        expr: max by (job, target) (gateway_unreadable_records + gateway_reconciliation_failing) > 0 unless max by (job, target) (gateway_target_up) == 0
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.target }} cannot be read in full, so drift may go unseen. See access-gateway status."

      - alert: CredentialCheckFailing
        expr: max by (job, target) (gateway_credential_check_failing) > 0 unless max by (job, target) (gateway_target_up) == 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "Revoked credentials cannot be proven dead on {{ $labels.target }}. See access-gateway status."

      - alert: TargetDown
        expr: max by (job, target) (gateway_target_up) == 0
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.target }} is down. Run access-gateway check."

      - alert: DeliveriesFailed
        expr: max by (job, target) (gateway_deliveries_failed) > 0
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.target }} has refused people, who may be locked out. The console says why."

      - alert: LockdownActive
        expr: max by (job, lockdown) (gateway_lockdown_active) > 0
        labels: { severity: page }
        annotations:
          summary: "The lockdown {{ $labels.lockdown }} is on: its doors refuse entry."

      - alert: LockdownNotFollowed
        expr: max by (job, lockdown) (gateway_lockdown_doors_unconfirmed) > 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: "Some doors have not followed the start or end of the lockdown {{ $labels.lockdown }}. The console says which."

      - alert: DriftFound
        expr: sum by (job, target) (increase(gateway_drift_found_total[1h])) > 0
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.target }} was changed behind the gateway's back. See the drift.found events."

      - alert: DriftNeedsAnOperator
        expr: max by (job, target) (gateway_foreign_cards + gateway_repairs_held) > 0
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.target }} has drift that the gateway may not mend. Run access-gateway reconcile --dry-run."

      - alert: EventsNotArriving
        expr: max by (job, target) (gateway_target_up - gateway_target_listening) > 0
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.target }} is up, and sends no events. See access-gateway status."

      - alert: WebhookBacklog
        expr: max by (job, webhook) (gateway_webhook_backlog) > 0 unless sum by (job, webhook) (increase(gateway_webhook_attempts_total{outcome="accepted"}[10m])) > 0 or max by (job, webhook) (gateway_webhook_backlog) >= 10000
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: "The webhook {{ $labels.webhook }} is stuck or far behind."
