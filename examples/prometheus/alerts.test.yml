# promtool test rules examples/prometheus/alerts.test.yml
rule_files:
  - alerts.yml

tests:
  - name: two replicas raise one alert, and a blip raises none
    interval: 1m
    input_series:
      - series: truemean_status{job="truemean", instance="a", status="inconsistent"}
        values: 0 1 0 0 1 1 1
      - series: truemean_status{job="truemean", instance="b", status="inconsistent"}
        values: 0 1 0 0 1 1 1
    alert_rule_test:
      - eval_time: 1m
        alertname: TruemeanInconsistent
        exp_alerts: []
      - eval_time: 6m
        alertname: TruemeanInconsistent
        exp_alerts:
          - exp_labels: {job: truemean, severity: critical}
            exp_annotations:
              summary: "More sensors disagree than max_liars allows. Do not trust the estimate."

  - name: waiting, and then degraded
    interval: 1m
    input_series:
      - series: truemean_status{job="truemean", instance="a", status="waiting"}
        values: 1+0x11 0+0x11
      - series: truemean_status{job="truemean", instance="a", status="degraded"}
        values: 0+0x11 1+0x11
    alert_rule_test:
      - eval_time: 11m
        alertname: TruemeanWaiting
        exp_alerts:
          - exp_labels: {job: truemean, severity: warning}
            exp_annotations:
              summary: "There is too little data for an estimate."
      - eval_time: 11m
        alertname: TruemeanDegraded
        exp_alerts: []
      - eval_time: 23m
        alertname: TruemeanDegraded
        exp_alerts:
          - exp_labels: {job: truemean, severity: warning}
            exp_annotations:
              summary: "Some unknown is not protected by the sensors heard from."

  - name: sensors in trouble are named
    interval: 1m
    input_series:
      - series: truemean_sensor_state{job="truemean", instance="a", sensor="p1", state="ok"}
        values: 1+0x15
      - series: truemean_sensor_state{job="truemean", instance="a", sensor="p2", state="silent"}
        values: 1+0x15
      - series: truemean_sensor_state{job="truemean", instance="a", sensor="p7", state="suspect"}
        values: 1+0x15
      - series: truemean_sensor_refused_values_total{job="truemean", instance="a", sensor="p3", cause="out_of_range"}
        values: 1+5x15
      - series: truemean_sensor_refused_values_total{job="truemean", instance="a", sensor="p4", cause="not_finite"}
        values: 9+0x15
    alert_rule_test:
      - eval_time: 15m
        alertname: TruemeanSensorSuspect
        exp_alerts:
          - exp_labels: {job: truemean, severity: warning, sensor: p7}
            exp_annotations:
              summary: "The other sensors contradict p7."
      - eval_time: 15m
        alertname: TruemeanSensorSilent
        exp_alerts:
          - exp_labels: {job: truemean, severity: warning, sensor: p2}
            exp_annotations:
              summary: "Nothing is heard from p2."
      - eval_time: 15m
        alertname: TruemeanValuesRefused
        exp_alerts:
          - exp_labels: {job: truemean, severity: warning, sensor: p3, cause: out_of_range}
            exp_annotations:
              summary: "p3 keeps sending values that are refused: out_of_range."

  - name: a server in trouble
    interval: 1m
    input_series:
      - series: up{job="truemean", instance="a"}
        values: 1+0x20 0+0x3
      - series: truemean_store_up{job="truemean", instance="a"}
        values: 0+0x20
      - series: truemean_refused_calls_total{job="truemean", instance="a", transport="grpc", cause="unauthenticated"}
        values: 0+4x20
      - series: truemean_commit_seconds_bucket{job="truemean", instance="a", le="0.5"}
        values: 0+5x20
      - series: truemean_commit_seconds_bucket{job="truemean", instance="a", le="1.0"}
        values: 0+10x20
      - series: truemean_commit_seconds_bucket{job="truemean", instance="a", le="+Inf"}
        values: 0+10x20
    alert_rule_test:
      - eval_time: 20m
        alertname: TruemeanDown
        exp_alerts: []
      - eval_time: 23m
        alertname: TruemeanDown
        exp_alerts:
          - exp_labels: {job: truemean, severity: critical, instance: a}
            exp_annotations:
              summary: "a does not answer."
      - eval_time: 20m
        alertname: TruemeanStoreDown
        exp_alerts:
          - exp_labels: {job: truemean, severity: critical, instance: a}
            exp_annotations:
              summary: "a cannot store measurements, and refuses them."
      - eval_time: 20m
        alertname: TruemeanCallsRefused
        exp_alerts:
          - exp_labels: {job: truemean, severity: warning, instance: a, cause: unauthenticated}
            exp_annotations:
              summary: "a keeps turning calls away: unauthenticated."
      - eval_time: 20m
        alertname: TruemeanSlowCommits
        exp_alerts:
          - exp_labels: {job: truemean, severity: warning, instance: a}
            exp_annotations:
              summary: "One commit in ten on a takes over half a second."

  - name: the latest windows go wrong
    interval: 1m
    input_series:
      - series: truemean_now_status{job="truemean", instance="a", status="ok"}
        values: 1 0 1 0+0x12
      - series: truemean_now_status{job="truemean", instance="a", status="inconsistent"}
        values: 0 1 0 1+0x12
    alert_rule_test:
      - eval_time: 2m
        alertname: TruemeanNowInconsistent
        exp_alerts: []
      - eval_time: 4m
        alertname: TruemeanNowInconsistent
        exp_alerts:
          - exp_labels: {job: truemean, severity: critical}
            exp_annotations:
              summary: "At present, more sensors disagree than max_liars allows."
      - eval_time: 12m
        alertname: TruemeanNowNotOk
        exp_alerts: []
      - eval_time: 13m
        alertname: TruemeanNowNotOk
        exp_alerts:
          - exp_labels: {job: truemean, severity: warning}
            exp_annotations:
              summary: "No window has had a protected estimate for ten minutes."

  - name: a stuck sensor is named, and a muted one is left in peace
    interval: 1m
    input_series:
      - series: truemean_sensor_incident{job="truemean", instance="a", sensor="p1", kind="stuck"}
        values: 1+0x15
      - series: truemean_sensor_incident{job="truemean", instance="a", sensor="p2", kind="silent"}
        values: 1+0x15
      - series: truemean_sensor_flag{job="truemean", instance="a", sensor="p3", flag="muted"}
        values: 1+0x15
      - series: truemean_sensor_refused_values_total{job="truemean", instance="a", sensor="p3", cause="out_of_range"}
        values: 1+5x15
    alert_rule_test:
      - eval_time: 15m
        alertname: TruemeanSensorFaulty
        exp_alerts:
          - exp_labels: {job: truemean, severity: warning, sensor: p1, kind: stuck}
            exp_annotations:
              summary: "p1 is stuck."
      - eval_time: 15m
        alertname: TruemeanValuesRefused
        exp_alerts: []

  - name: a reload that goes wrong, writes that fail, and a lead that nobody takes
    interval: 1m
    input_series:
      - series: truemean_reload_refused{job="truemean", instance="a"}
        values: 1+0x15
      - series: truemean_problem_behind{job="truemean", instance="a"}
        values: 0+0x13 1 1
      - series: truemean_problem_behind{job="truemean", instance="b"}
        values: 1+0x15
      - series: truemean_failed_writes_total{job="truemean", instance="a", of="history"}
        values: 0+60x15
      - series: truemean_failed_writes_total{job="truemean", instance="a", of="checkpoints"}
        values: 0 3+0x14
      - series: truemean_leader{job="truemean", instance="a"}
        values: 1+0x9 0+0x5
      - series: truemean_leader{job="truemean", instance="b"}
        values: 0+0x15
    alert_rule_test:
      - eval_time: 15m
        alertname: TruemeanReloadRefused
        exp_alerts:
          - exp_labels: {job: truemean, severity: warning, instance: a}
            exp_annotations:
              summary: "a refused its files at a reload. Its log says why."
      - eval_time: 15m
        alertname: TruemeanReplicaBehind
        exp_alerts:
          - exp_labels: {job: truemean, severity: warning, instance: b}
            exp_annotations:
              summary: "b serves an older problem than another replica."
      - eval_time: 15m
        alertname: TruemeanWritesFailing
        exp_alerts:
          - exp_labels: {job: truemean, severity: warning, instance: a, of: history}
            exp_annotations:
              summary: "a keeps failing to write its history."
      - eval_time: 9m
        alertname: TruemeanNoLeader
        exp_alerts: []
      - eval_time: 15m
        alertname: TruemeanNoLeader
        exp_alerts:
          - exp_labels: {job: truemean, severity: critical}
            exp_annotations:
              summary: "No replica leads, so incidents are neither stored nor posted."

  - name: a webhook that fails now and then, and then for good
    interval: 1m
    input_series:
      - series: truemean_webhook_posts_total{job="truemean", instance="a", outcome="failed"}
        values: 0+1x25
      - series: truemean_webhook_posts_total{job="truemean", instance="a", outcome="taken"}
        values: 0+1x10 10+0x14
    alert_rule_test:
      - eval_time: 10m
        alertname: TruemeanWebhookFailing
        exp_alerts: []
      - eval_time: 25m
        alertname: TruemeanWebhookFailing
        exp_alerts:
          - exp_labels: {job: truemean, severity: critical}
            exp_annotations:
              summary: "The webhook takes no posts, so nobody is told of incidents."
