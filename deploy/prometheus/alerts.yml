# docs/runbook.md has an entry for each alert. Only `critical` is meant to wake anyone.
# Rules aggregate away `instance`, so that an alert carries on when its spacecraft moves to another worker.
groups:
  - name: spacecraft
    rules:
      - alert: BoresightDiverged
        # The counter catches a divergence that began and ended between two scrapes.
        expr: >-
          max by (spacecraft) (boresight_health{state="diverged"})
          or max by (spacecraft) (increase(boresight_divergences_total[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "The filter of {{ $labels.spacecraft }} diverged: do not trust its attitude"
          runbook: docs/runbook.md#boresightdiverged

      - alert: BoresightRepeatedResets
        expr: sum by (spacecraft) (increase(boresight_resets_total[60m])) >= 3
        labels: {severity: warning}
        annotations:
          summary: "The filter of {{ $labels.spacecraft }} keeps resetting"
          runbook: docs/runbook.md#boresightrepeatedresets

      - alert: BoresightSuspect
        # A pass that happens to end on a suspect estimate is no news.
        expr: >-
          max by (spacecraft) (boresight_health{state="suspect"})
          and max by (spacecraft) (changes(boresight_last_heard_timestamp_seconds[2m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The attitude of {{ $labels.spacecraft }} stays suspect"
          runbook: docs/runbook.md#boresightsuspect

      - alert: BoresightInconsistent
        expr: max by (spacecraft, sensor) (boresight_alarm{test=~"nis_high|mean|rejections"})
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} on {{ $labels.spacecraft }} disagrees with the filter"
          runbook: docs/runbook.md#boresightinconsistent

      - alert: BoresightSensorStale
        # Silence is counted in data time, and stands still between passes.
        expr: >-
          max by (spacecraft, sensor) (boresight_sensor_silence_seconds) > 600
          and max by (spacecraft, sensor) (boresight_alarm{test="stale", severity="warning"})
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} on {{ $labels.spacecraft }} is silent while other telemetry goes on"
          runbook: docs/runbook.md#boresightsensorstale

      - alert: BoresightSigmaGrowth
        expr: >-
          max by (spacecraft) (boresight_alarm{test="sigma_growth", severity="warning"})
          and max by (spacecraft) (changes(boresight_last_heard_timestamp_seconds[2m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The attitude of {{ $labels.spacecraft }} is far less certain than usual"
          runbook: docs/runbook.md#boresightsigmagrowth

      - alert: BoresightGyroBias
        expr: max by (spacecraft) (boresight_alarm{test=~"bias_size|bias_drift"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The gyro bias of {{ $labels.spacecraft }} is too large or moves too fast"
          runbook: docs/runbook.md#boresightgyrobias

      - alert: BoresightUnmodelledTorque
        expr: max by (spacecraft) (boresight_alarm{test="torque"})
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.spacecraft }} moves in a way that its known torques do not explain"
          runbook: docs/runbook.md#boresightunmodelledtorque

      - alert: BoresightNoAttitude
        # Twice 12 hours in all. Make that longer than your longest gap between passes.
        expr: >-
          time() - max by (spacecraft) (boresight_last_heard_timestamp_seconds) > 12 * 3600
          or max by (spacecraft) (boresight_health{state="initializing"})
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "There is no recent attitude for {{ $labels.spacecraft }}"
          runbook: docs/runbook.md#boresightnoattitude

      - alert: BoresightFutureEstimate
        expr: max by (spacecraft) (boresight_estimate_timestamp_seconds) - time() > 120
        labels: {severity: warning}
        annotations:
          summary: "The newest attitude of {{ $labels.spacecraft }} is dated in the future"
          runbook: docs/runbook.md#boresightfutureestimate

      - alert: BoresightReferenceLost
        expr: max by (spacecraft, sensor) (boresight_alarm{test="reference"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} on {{ $labels.spacecraft }} is not used, for want of an orbit"
          runbook: docs/runbook.md#boresightreferencelost

      - alert: BoresightLimitExceeded
        expr: max by (spacecraft, test) (boresight_alarm{test=~"sigma_limit|rate_limit|bias_limit"})
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.spacecraft }} is past its {{ $labels.test }}"
          runbook: docs/runbook.md#boresightlimitexceeded

      - alert: BoresightDisagreement
        expr: max by (spacecraft, sensor) (boresight_alarm{test="compare"})
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} on {{ $labels.spacecraft }} is far from the estimate"
          runbook: docs/runbook.md#boresightdisagreement

      - alert: BoresightCalibrationMoved
        expr: max by (spacecraft, sensor) (boresight_alarm{test="calibration"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The calibration of {{ $labels.sensor }} on {{ $labels.spacecraft }} has moved"
          runbook: docs/runbook.md#boresightcalibrationmoved

      - alert: BoresightWarningEvent
        expr: max by (spacecraft) (increase(boresight_warnings_total[15m])) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.spacecraft }} has a new warning among its events"
          runbook: docs/runbook.md#boresightwarningevent

  - name: pipeline
    rules:
      - alert: BoresightDown
        expr: up{job="boresight"} == 0 or absent(up{job="boresight"})
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "A Boresight process does not answer, so its spacecraft may be unwatched"
          runbook: docs/runbook.md#boresightdown

      - alert: BoresightStageMissing
        # A worker that service discovery has dropped is not `down`.
        expr: group by (stage) (boresight_lag_messages) unless sum by (stage) (boresight_stage_partitions) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No worker runs the {{ $labels.stage }} stage"
          runbook: docs/runbook.md#boresightstagemissing

      - alert: BoresightStageStuck
        expr: max by (instance) (boresight_stage_turn_age_seconds) > 120
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A stage in {{ $labels.instance }} is stuck"
          runbook: docs/runbook.md#boresightstagestuck

      - alert: BoresightBusDown
        expr: min(boresight_bus_up) == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "The bus cannot be reached"
          runbook: docs/runbook.md#boresightbusdown

      - alert: BoresightBusCopiesMissing
        # Longer than a broker takes to restart and catch up.
        expr: max(boresight_bus_missing_copies) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "A Kafka topic has too few copies"
          runbook: docs/runbook.md#boresightbuscopiesmissing

      - alert: BoresightFallingBehind
        # The archive waits on purpose, to write larger files.
        expr: >-
          max by (stage) (boresight_lag_messages{stage!~"archive.*"}) > 500
          or max by (stage) (boresight_lag_bytes) > 500e6
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.stage }} stage has a lasting backlog"
          runbook: docs/runbook.md#boresightfallingbehind

      - alert: BoresightDeadLetters
        expr: >-
          sum(increase(boresight_rejected_total[15m])) > 0.05 * sum(increase(boresight_received_total[15m]))
          and sum(increase(boresight_rejected_total[15m])) > 20
        labels: {severity: warning}
        annotations:
          summary: "More than 5% of the telemetry cannot be used"
          runbook: docs/runbook.md#boresightdeadletters

      - alert: BoresightSamplesSetAside
        expr: >-
          sum(increase(boresight_set_aside_samples_total[15m]))
          - (sum(increase(boresight_excluded_samples_total[15m])) or vector(0)) > 100
        labels: {severity: warning}
        annotations:
          summary: "Samples are too late or wrongly timed, and are kept from the filters"
          runbook: docs/runbook.md#boresightsamplessetaside

      - alert: BoresightSourceMissing
        expr: max by (source) (boresight_source_faults) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }} cannot be read"
          runbook: docs/runbook.md#boresightsourcemissing

      - alert: BoresightReloadRefused
        expr: min by (instance) (boresight_last_reload_successful) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused a changed mission or TLE file"
          runbook: docs/runbook.md#boresightreloadrefused

      - alert: BoresightDeliveryFailing
        expr: min by (instance) (boresight_last_delivery_successful) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write a definitive file or a day's statistics"
          runbook: docs/runbook.md#boresightdeliveryfailing

      - alert: BoresightDiskLow
        expr: >-
          min by (instance) (boresight_disk_free_bytes / boresight_disk_size_bytes) < 0.05
          or min by (instance) (
            predict_linear(boresight_disk_free_bytes[1d], 7 * 86400) < 0
            and boresight_disk_free_bytes / boresight_disk_size_bytes < 0.25
          )
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} is nearly full"
          runbook: docs/runbook.md#boresightdisklow

      - alert: BoresightLeapSecondsExpired
        expr: min(boresight_leap_seconds_expiry_timestamp_seconds) < time()
        labels: {severity: warning}
        annotations:
          summary: "The table of leap seconds has expired"
          runbook: docs/runbook.md#boresightleapsecondsexpired

      - alert: BoresightFutureSamples
        expr: sum(increase(boresight_future_samples_total[15m])) > 5
        labels: {severity: warning}
        annotations:
          summary: "Time tags have leapt ahead of the wall clock"
          runbook: docs/runbook.md#boresightfuturesamples

      - alert: BoresightDamagedFile
        expr: max(increase(boresight_archive_damaged_files_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A file of the archive was damaged"
          runbook: docs/runbook.md#boresightdamagedfile

      - alert: BoresightBusDamaged
        expr: max(increase(boresight_bus_damaged_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Something on the embedded bus was damaged"
          runbook: docs/runbook.md#boresightbusdamaged

      - alert: BoresightRowsMissing
        expr: max(boresight_archive_open_losses) > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "Rows of a damaged file could not be rebuilt"
          runbook: docs/runbook.md#boresightrowsmissing
