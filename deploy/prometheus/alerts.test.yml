# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a divergence between two scrapes alerts, and resolves
    interval: 1m
    input_series:
      - {series: 'boresight_divergences_total{spacecraft="sat1"}', values: 0x9 1x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: BoresightDiverged}
      - eval_time: 10m
        alertname: BoresightDiverged
        exp_alerts:
          - exp_labels: {severity: critical, spacecraft: sat1}
            exp_annotations:
              summary: "The filter of sat1 diverged: do not trust its attitude"
              runbook: docs/runbook.md#boresightdiverged
      - {eval_time: 16m, alertname: BoresightDiverged}

  - name: a filter that stays diverged keeps alerting
    interval: 1m
    input_series:
      - {series: 'boresight_divergences_total{spacecraft="sat1"}', values: 1x30}
      - {series: 'boresight_health{spacecraft="sat1", state="diverged"}', values: 1x30}
    alert_rule_test:
      - eval_time: 30m
        alertname: BoresightDiverged
        exp_alerts:
          - exp_labels: {severity: critical, spacecraft: sat1}
            exp_annotations:
              summary: "The filter of sat1 diverged: do not trust its attitude"
              runbook: docs/runbook.md#boresightdiverged

  - name: a spacecraft that moves to another worker brings its old counts, and no alert
    interval: 1m
    input_series:
      - {series: 'boresight_divergences_total{spacecraft="sat1", instance="a"}', values: 4x9 stale}
      - {series: 'boresight_divergences_total{spacecraft="sat1", instance="b"}', values: _x10 4x10}
    alert_rule_test:
      - {eval_time: 12m, alertname: BoresightDiverged}

  - name: one reset is recovery, and three are a fault
    interval: 1m
    input_series:
      - {series: 'boresight_resets_total{spacecraft="sat1"}', values: 0x9 1x9 2x9 3x9}
    alert_rule_test:
      - {eval_time: 15m, alertname: BoresightRepeatedResets}
      - eval_time: 35m
        alertname: BoresightRepeatedResets
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1}
            exp_annotations:
              summary: "The filter of sat1 keeps resetting"
              runbook: docs/runbook.md#boresightrepeatedresets

  - name: trouble that lasts while telemetry flows
    interval: 1m
    input_series:
      - {series: 'boresight_last_heard_timestamp_seconds{spacecraft="sat1"}', values: 0+60x20}
      - {series: 'boresight_health{spacecraft="sat1", state="suspect"}', values: 1x20}
      - {series: 'boresight_alarm{spacecraft="sat1", test="nis_high", severity="warning", sensor="tracker"}', values: 1x20}
      - {series: 'boresight_alarm{spacecraft="sat1", test="sigma_growth", severity="warning"}', values: 1x20}
      - {series: 'boresight_alarm{spacecraft="sat1", test="bias_drift", severity="warning"}', values: 1x20}
      - {series: 'boresight_alarm{spacecraft="sat1", test="torque", severity="warning"}', values: 1x20}
      - {series: 'boresight_alarm{spacecraft="sat1", test="stale", severity="warning", sensor="tracker"}', values: 1x20}
      - {series: 'boresight_sensor_silence_seconds{spacecraft="sat1", sensor="tracker"}', values: 0+60x20}
      - {series: 'boresight_warnings_total{spacecraft="sat1"}', values: 0 1x20}
    alert_rule_test:
      - {eval_time: 1m, alertname: BoresightInconsistent}
      - eval_time: 3m
        alertname: BoresightInconsistent
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1, sensor: tracker}
            exp_annotations:
              summary: "tracker on sat1 disagrees with the filter"
              runbook: docs/runbook.md#boresightinconsistent
      - eval_time: 7m
        alertname: BoresightSuspect
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1}
            exp_annotations:
              summary: "The attitude of sat1 stays suspect"
              runbook: docs/runbook.md#boresightsuspect
      - eval_time: 7m
        alertname: BoresightGyroBias
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1}
            exp_annotations:
              summary: "The gyro bias of sat1 is too large or moves too fast"
              runbook: docs/runbook.md#boresightgyrobias
      - eval_time: 7m
        alertname: BoresightUnmodelledTorque
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1}
            exp_annotations:
              summary: "sat1 moves in a way that its known torques do not explain"
              runbook: docs/runbook.md#boresightunmodelledtorque
      - {eval_time: 9m, alertname: BoresightSensorStale}
      - eval_time: 11m
        alertname: BoresightSensorStale
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1, sensor: tracker}
            exp_annotations:
              summary: "tracker on sat1 is silent while other telemetry goes on"
              runbook: docs/runbook.md#boresightsensorstale
      - eval_time: 12m
        alertname: BoresightSigmaGrowth
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1}
            exp_annotations:
              summary: "The attitude of sat1 is far less certain than usual"
              runbook: docs/runbook.md#boresightsigmagrowth
      - eval_time: 2m
        alertname: BoresightWarningEvent
        exp_alerts:
          - exp_labels: {severity: info, spacecraft: sat1}
            exp_annotations:
              summary: "sat1 has a new warning among its events"
              runbook: docs/runbook.md#boresightwarningevent

  - name: a gap between passes wakes nobody, even if the pass ended badly
    interval: 1m
    input_series:
      - {series: 'boresight_last_heard_timestamp_seconds{spacecraft="sat1"}', values: 0+60x9 600x1500}
      - {series: 'boresight_health{spacecraft="sat1", state="suspect"}', values: _x9 1x600}
      - {series: 'boresight_alarm{spacecraft="sat1", test="sigma_growth", severity="warning"}', values: _x9 1x600}
      - {series: 'boresight_alarm{spacecraft="sat1", test="stale", severity="warning", sensor="tracker"}', values: _x9 1x600}
      - {series: 'boresight_sensor_silence_seconds{spacecraft="sat1", sensor="tracker"}', values: 45x600}
    alert_rule_test:
      - {eval_time: 10h, alertname: BoresightSuspect}
      - {eval_time: 10h, alertname: BoresightSigmaGrowth}
      - {eval_time: 10h, alertname: BoresightSensorStale}
      - {eval_time: 10h, alertname: BoresightNoAttitude}
      - eval_time: 25h
        alertname: BoresightNoAttitude
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1}
            exp_annotations:
              summary: "There is no recent attitude for sat1"
              runbook: docs/runbook.md#boresightnoattitude

  - name: an eclipse, and sigmas that are too cautious, wake nobody
    interval: 1m
    input_series:
      - {series: 'boresight_alarm{spacecraft="sat1", test="stale", severity="info", sensor="sun"}', values: 1x35}
      - {series: 'boresight_sensor_silence_seconds{spacecraft="sat1", sensor="sun"}', values: 0+60x35}
      - {series: 'boresight_alarm{spacecraft="sat1", test="nis_low", severity="info", sensor="tracker"}', values: 1x35}
    alert_rule_test:
      - {eval_time: 35m, alertname: BoresightSensorStale}
      - {eval_time: 35m, alertname: BoresightInconsistent}

  - name: a spacecraft that never gives an attitude
    interval: 1m
    input_series:
      - {series: 'boresight_health{spacecraft="sat1", state="initializing"}', values: 1x800}
    alert_rule_test:
      - {eval_time: 11h, alertname: BoresightNoAttitude}
      - eval_time: 13h
        alertname: BoresightNoAttitude
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1}
            exp_annotations:
              summary: "There is no recent attitude for sat1"
              runbook: docs/runbook.md#boresightnoattitude

  - name: a restart is allowed, and an outage is not
    interval: 1m
    input_series:
      - {series: 'up{job="boresight", instance="a"}', values: 1 0 0 1x5 0x10}
    alert_rule_test:
      - {eval_time: 2m, alertname: BoresightDown}
      - eval_time: 15m
        alertname: BoresightDown
        exp_alerts:
          - exp_labels: {severity: critical, job: boresight, instance: a}
            exp_annotations:
              summary: "A Boresight process does not answer, so its spacecraft may be unwatched"
              runbook: docs/runbook.md#boresightdown

  - name: no process is found at all
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x10}
    alert_rule_test:
      - eval_time: 5m
        alertname: BoresightDown
        exp_alerts:
          - exp_labels: {severity: critical, job: boresight}
            exp_annotations:
              summary: "A Boresight process does not answer, so its spacecraft may be unwatched"
              runbook: docs/runbook.md#boresightdown

  - name: a stage's last worker goes away
    interval: 1m
    input_series:
      - {series: 'boresight_lag_messages{stage="ingest"}', values: 0x20}
      - {series: 'boresight_stage_partitions{stage="ingest"}', values: 4x9 stale}
    alert_rule_test:
      - {eval_time: 9m, alertname: BoresightStageMissing}
      - eval_time: 16m
        alertname: BoresightStageMissing
        exp_alerts:
          - exp_labels: {severity: critical, stage: ingest}
            exp_annotations:
              summary: "No worker runs the ingest stage"
              runbook: docs/runbook.md#boresightstagemissing

  - name: the pipeline stops
    interval: 1m
    input_series:
      - {series: 'boresight_stage_turn_age_seconds{instance="a", stage="estimate"}', values: 0x4 0+60x10}
      - {series: 'boresight_bus_up', values: 1x4 0x10}
    alert_rule_test:
      - {eval_time: 6m, alertname: BoresightStageStuck}
      - eval_time: 10m
        alertname: BoresightStageStuck
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: "A stage in a is stuck"
              runbook: docs/runbook.md#boresightstagestuck
      - {eval_time: 6m, alertname: BoresightBusDown}
      - eval_time: 10m
        alertname: BoresightBusDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "The bus cannot be reached"
              runbook: docs/runbook.md#boresightbusdown

  - name: a broker that restarts is no alert, and one that stays away is
    interval: 1m
    input_series:
      - {series: 'boresight_bus_missing_copies', values: 1x5 0 1x20}
    alert_rule_test:
      - {eval_time: 16m, alertname: BoresightBusCopiesMissing}
      - eval_time: 25m
        alertname: BoresightBusCopiesMissing
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "A Kafka topic has too few copies"
              runbook: docs/runbook.md#boresightbuscopiesmissing

  - name: a backlog alerts only if it lasts, and the archive may gather messages
    interval: 1m
    input_series:
      - {series: 'boresight_lag_messages{stage="estimate"}', values: 900x5 0 900x30}
      - {series: 'boresight_lag_messages{stage="archive.products"}', values: 900x40}
    alert_rule_test:
      - {eval_time: 16m, alertname: BoresightFallingBehind}
      - eval_time: 30m
        alertname: BoresightFallingBehind
        exp_alerts:
          - exp_labels: {severity: warning, stage: estimate}
            exp_annotations:
              summary: "The estimate stage has a lasting backlog"
              runbook: docs/runbook.md#boresightfallingbehind

  - name: a few bad packets and time tags are normal, and many are not
    interval: 1m
    input_series:
      - {series: 'boresight_received_total', values: 0+1000x60}
      - {series: 'boresight_rejected_total', values: 0+10x29 300+200x30}
      - {series: 'boresight_set_aside_samples_total', values: 0+1x29 30+50x30}
    alert_rule_test:
      - {eval_time: 29m, alertname: BoresightDeadLetters}
      - eval_time: 45m
        alertname: BoresightDeadLetters
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "More than 5% of the telemetry cannot be used"
              runbook: docs/runbook.md#boresightdeadletters
      - {eval_time: 29m, alertname: BoresightSamplesSetAside}
      - eval_time: 45m
        alertname: BoresightSamplesSetAside
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Samples are too late or wrongly timed, and are kept from the filters"
              runbook: docs/runbook.md#boresightsamplessetaside

  - name: time tags leap an hour ahead, and come back
    interval: 1m
    input_series:
      - {series: 'boresight_estimate_timestamp_seconds{spacecraft="sat1"}', values: 30+60x9 4200+60x4 900+60x5}
    alert_rule_test:
      - {eval_time: 9m, alertname: BoresightFutureEstimate}
      - eval_time: 10m
        alertname: BoresightFutureEstimate
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1}
            exp_annotations:
              summary: "The newest attitude of sat1 is dated in the future"
              runbook: docs/runbook.md#boresightfutureestimate
      - {eval_time: 16m, alertname: BoresightFutureEstimate}

  - name: a reference is lost, and a new TLE restores it
    interval: 1m
    input_series:
      - {series: 'boresight_alarm{spacecraft="sat1", sensor="sun", test="reference", severity="warning"}', values: _x5 1x10 stale}
    alert_rule_test:
      - {eval_time: 8m, alertname: BoresightReferenceLost}
      - eval_time: 12m
        alertname: BoresightReferenceLost
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1, sensor: sun}
            exp_annotations:
              summary: "sun on sat1 is not used, for want of an orbit"
              runbook: docs/runbook.md#boresightreferencelost
      - {eval_time: 18m, alertname: BoresightReferenceLost}

  - name: a share that is remounted at once is no news, and one that stays away is
    interval: 1m
    input_series:
      - {series: 'boresight_source_faults{source="/mnt/passes/*.bin", instance="a"}', values: 1x2 stale _x6 1x10 stale}
      - {series: 'boresight_source_faults{source="/mnt/passes/*.bin", instance="b"}', values: 1x2 stale _x6 1x10 stale}
    alert_rule_test:
      - {eval_time: 6m, alertname: BoresightSourceMissing}
      - eval_time: 16m
        alertname: BoresightSourceMissing
        exp_alerts:
          - exp_labels: {severity: warning, source: /mnt/passes/*.bin}
            exp_annotations:
              summary: "/mnt/passes/*.bin cannot be read"
              runbook: docs/runbook.md#boresightsourcemissing
      - {eval_time: 23m, alertname: BoresightSourceMissing}

  - name: a delivery alerts once it has failed twice
    interval: 1m
    input_series:
      - {series: 'boresight_last_delivery_successful{instance="a"}', values: 1x4 0x20 1x5}
    alert_rule_test:
      - {eval_time: 15m, alertname: BoresightDeliveryFailing}
      - eval_time: 22m
        alertname: BoresightDeliveryFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "a cannot write a definitive file or a day's statistics"
              runbook: docs/runbook.md#boresightdeliveryfailing
      - {eval_time: 28m, alertname: BoresightDeliveryFailing}

  - name: a refused file alerts until it is mended
    interval: 1m
    input_series:
      - {series: 'boresight_last_reload_successful{instance="a"}', values: 1x4 0x9 1x5}
    alert_rule_test:
      - {eval_time: 8m, alertname: BoresightReloadRefused}
      - eval_time: 12m
        alertname: BoresightReloadRefused
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "a refused a changed mission or TLE file"
              runbook: docs/runbook.md#boresightreloadrefused
      - {eval_time: 16m, alertname: BoresightReloadRefused}

  - name: a disk that fills fast alerts early, and one that is merely well used does not
    interval: 5m
    input_series:
      - {series: 'boresight_disk_size_bytes{instance="filling"}', values: 1000x48}
      - {series: 'boresight_disk_free_bytes{instance="filling"}', values: 300-3x48}
      - {series: 'boresight_disk_size_bytes{instance="steady"}', values: 1000x48}
      - {series: 'boresight_disk_free_bytes{instance="steady"}', values: 100x48}
    alert_rule_test:
      - {eval_time: 70m, alertname: BoresightDiskLow}
      - eval_time: 130m
        alertname: BoresightDiskLow
        exp_alerts:
          - exp_labels: {severity: warning, instance: filling}
            exp_annotations:
              summary: "The disk of filling is nearly full"
              runbook: docs/runbook.md#boresightdisklow

  - name: the table of leap seconds runs out, and is upgraded
    interval: 1m
    input_series:
      - {series: 'boresight_leap_seconds_expiry_timestamp_seconds', values: 600x14 15000000x5}
    alert_rule_test:
      - {eval_time: 9m, alertname: BoresightLeapSecondsExpired}
      - eval_time: 12m
        alertname: BoresightLeapSecondsExpired
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The table of leap seconds has expired"
              runbook: docs/runbook.md#boresightleapsecondsexpired
      - {eval_time: 16m, alertname: BoresightLeapSecondsExpired}

  - name: a limit alerts for as long as it is passed
    interval: 1m
    input_series:
      - {series: 'boresight_alarm{spacecraft="sat1", test="rate_limit", severity="warning"}', values: _x5 1x5 stale}
    alert_rule_test:
      - {eval_time: 4m, alertname: BoresightLimitExceeded}
      - eval_time: 6m
        alertname: BoresightLimitExceeded
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1, test: rate_limit}
            exp_annotations:
              summary: "sat1 is past its rate_limit"
              runbook: docs/runbook.md#boresightlimitexceeded
      - {eval_time: 13m, alertname: BoresightLimitExceeded}

  - name: the on-board solution strays
    interval: 1m
    input_series:
      - {series: 'boresight_alarm{spacecraft="sat1", sensor="onboard", test="compare", severity="warning"}', values: _x5 1x5 stale}
    alert_rule_test:
      - {eval_time: 4m, alertname: BoresightDisagreement}
      - eval_time: 6m
        alertname: BoresightDisagreement
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1, sensor: onboard}
            exp_annotations:
              summary: "onboard on sat1 is far from the estimate"
              runbook: docs/runbook.md#boresightdisagreement
      - {eval_time: 13m, alertname: BoresightDisagreement}

  - name: a mounting shifts
    interval: 1m
    input_series:
      - {series: 'boresight_alarm{spacecraft="sat1", sensor="tracker", test="calibration", severity="warning"}', values: _x5 1x60 stale}
    alert_rule_test:
      - {eval_time: 8m, alertname: BoresightCalibrationMoved}
      - eval_time: 12m
        alertname: BoresightCalibrationMoved
        exp_alerts:
          - exp_labels: {severity: warning, spacecraft: sat1, sensor: tracker}
            exp_annotations:
              summary: "The calibration of tracker on sat1 has moved"
              runbook: docs/runbook.md#boresightcalibrationmoved
      - {eval_time: 68m, alertname: BoresightCalibrationMoved}

  - name: one wild tag is no news, and twenty seconds of them are
    interval: 1m
    input_series:
      - {series: 'boresight_future_samples_total{partition="0"}', values: 0x4 1x14 221x20}
    alert_rule_test:
      - {eval_time: 15m, alertname: BoresightFutureSamples}
      - eval_time: 21m
        alertname: BoresightFutureSamples
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Time tags have leapt ahead of the wall clock"
              runbook: docs/runbook.md#boresightfuturesamples
      - {eval_time: 38m, alertname: BoresightFutureSamples}

  - name: a file is set aside
    interval: 1m
    input_series:
      - {series: 'boresight_archive_damaged_files_total', values: 0x9 1x70}
    alert_rule_test:
      - {eval_time: 9m, alertname: BoresightDamagedFile}
      - eval_time: 11m
        alertname: BoresightDamagedFile
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "A file of the archive was damaged"
              runbook: docs/runbook.md#boresightdamagedfile
      - {eval_time: 75m, alertname: BoresightDamagedFile}

  - name: a message is set aside
    interval: 1m
    input_series:
      - {series: 'boresight_bus_damaged_total', values: 0x9 1x70}
    alert_rule_test:
      - {eval_time: 9m, alertname: BoresightBusDamaged}
      - eval_time: 11m
        alertname: BoresightBusDamaged
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Something on the embedded bus was damaged"
              runbook: docs/runbook.md#boresightbusdamaged
      - {eval_time: 75m, alertname: BoresightBusDamaged}

  - name: a file that is rebuilt pages nobody, and one that cannot be does
    interval: 1m
    input_series:
      - {series: 'boresight_archive_open_losses', values: 0 1x2 0x15 1x20 0x5}
    alert_rule_test:
      - {eval_time: 17m, alertname: BoresightRowsMissing}
      - eval_time: 38m
        alertname: BoresightRowsMissing
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Rows of a damaged file could not be rebuilt"
              runbook: docs/runbook.md#boresightrowsmissing
      - {eval_time: 43m, alertname: BoresightRowsMissing}

  - name: samples that the operator excluded are no news
    interval: 1m
    input_series:
      - {series: 'boresight_set_aside_samples_total', values: 0+500x20}
      - {series: 'boresight_excluded_samples_total', values: 0+499x20}
    alert_rule_test:
      - {eval_time: 20m, alertname: BoresightSamplesSetAside}
