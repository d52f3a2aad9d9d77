# Alert rules for a Prometheus that scrapes /metrics/models and /metrics. See docs/operations.md.
groups:
  - name: hingeprox
    rules:
      - alert: HingeproxSensorStuck
        expr: max by (model) (hingeprox_model_warning{code="stuck"}) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "A column of {{ $labels.model }} has stopped varying. `hingeprox show {{ $labels.model }}` names it."
      - alert: HingeproxErrorJumped
        expr: max by (model) (hingeprox_model_warning{code="error_jumped"}) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The errors of {{ $labels.model }} are far above its usual ones. Check its sensors and their units."
      - alert: HingeproxModelWarns
        expr: max by (model, code) (hingeprox_model_warning{code!~"stuck|error_jumped"}) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.model }} warns of {{ $labels.code }}. `hingeprox show {{ $labels.model }}` says what to do."
      - alert: HingeproxModelInTrouble
        expr: max by (model, status) (hingeprox_model_status{status!~"ok|warming_up"}) == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.model }} is {{ $labels.status }}."
      # Only for a model that was fed in most hours of the past day, so that one fitted from a file stays quiet.
      - alert: HingeproxModelSilent
        expr: |
          min by (model) (hingeprox_model_last_record_age_seconds) > 7200
          and min by (model) (quantile_over_time(0.5, hingeprox_model_last_record_age_seconds[1d])) < 3600
          and max by (model) (changes(hingeprox_model_records[1d])) >= 6
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.model }} has had no record for over two hours. Check what sends them."
      - alert: HingeproxRowsRejected
        expr: |
          max by (model) (increase(hingeprox_model_rejected_rows_total[15m]))
          > 0.1 * max by (model) (clamp_min(delta(hingeprox_model_records[15m]), 0))
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.model }} rejects many of its rows. `hingeprox show {{ $labels.model }}` says why."
      - alert: HingeproxStoreDown
        expr: hingeprox_store_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The store does not answer, so no model can be read or written."
