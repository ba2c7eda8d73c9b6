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

      - alert: TruemeanNowInconsistent
        expr: max by (job) (truemean_now_status{status="inconsistent"}) == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: At present, more sensors disagree than max_liars allows.

      - alert: TruemeanNowNotOk
        expr: max by (job) (truemean_now_status{status="ok"}) == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: No window has had a protected estimate for ten minutes.

  # A muted sensor is in the state "ok" and has no incident, so it raises none of these.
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

      - alert: TruemeanSensorFaulty
        expr: max by (job, sensor, kind) (truemean_sensor_incident{kind=~"stuck|noisy"})
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.sensor }} is {{ $labels.kind }}."

      - alert: TruemeanValuesRefused
        expr: >-
          max by (job, sensor, cause) (rate(truemean_sensor_refused_values_total[5m])) > 0
          unless on (job, sensor) truemean_sensor_flag{flag="muted"}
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

      - alert: TruemeanWritesFailing
        expr: rate(truemean_failed_writes_total[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps failing to write its {{ $labels.of }}."

      - alert: TruemeanNoLeader
        expr: max by (job) (truemean_leader) == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No replica leads, so incidents are neither stored nor posted.

      - alert: TruemeanReloadRefused
        expr: truemean_reload_refused == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refused its files at a reload. Its log says why."

      - alert: TruemeanReplicaBehind
        expr: truemean_problem_behind == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} serves an older problem than another replica."

      - alert: TruemeanWebhookFailing
        expr: >-
          sum by (job) (rate(truemean_webhook_posts_total{outcome="failed"}[5m])) > 0
          unless sum by (job) (rate(truemean_webhook_posts_total{outcome="taken"}[5m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The webhook takes no posts, so nobody is told of incidents.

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
