# Replicas of one server share a job and report the same estimate, so alerts about the estimate
# drop the instance and fire once. Give each problem a job whose name starts with "truemean".
groups:
  - name: truemean-estimate
    rules:
      - alert: TruemeanInconsistent
        expr: max by (job) (truemean_status{status="inconsistent"}) == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: More sensors disagree than max_liars allows. Do not trust the estimate.

      - alert: TruemeanDegraded
        expr: max by (job) (truemean_status{status="degraded"}) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Some unknown is not protected by the sensors heard from.

      - alert: TruemeanWaiting
        expr: max by (job) (truemean_status{status="waiting"}) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: There is too little data for an estimate.

  - name: truemean-sensors
    rules:
      - alert: TruemeanSensorSuspect
        expr: max by (job, sensor) (truemean_sensor_state{state="suspect"})
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "The other sensors contradict {{ $labels.sensor }}."

      - alert: TruemeanSensorSilent
        expr: max by (job, sensor) (truemean_sensor_state{state=~"silent|waiting"})
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Nothing is heard from {{ $labels.sensor }}."

      - alert: TruemeanValuesRefused
        expr: max by (job, sensor, cause) (rate(truemean_sensor_refused_values_total[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.sensor }} keeps sending values that are refused: {{ $labels.cause }}."

  - name: truemean-server
    rules:
      - alert: TruemeanDown
        expr: up{job=~"truemean.*"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: TruemeanStoreDown
        expr: truemean_store_up == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot store measurements, and refuses them."

      - alert: TruemeanCallsRefused
        expr: sum by (job, instance, cause) (rate(truemean_refused_calls_total[5m])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps turning calls away: {{ $labels.cause }}."

      - alert: TruemeanSlowCommits
        expr: histogram_quantile(0.9, rate(truemean_commit_seconds_bucket[5m])) > 0.5
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "One commit in ten on {{ $labels.instance }} takes over half a second."
