# yaml-language-server: $schema=../../schemas/sap.schema.json
#
# The statistical analysis plan. Nothing on the command line can override it.
# This one analyses a made-up trial: change it to fit yours, then run `twinweight check .`
sap_version: 1

study:
  id: SYNTH-AD-1
  title: A synthetic 18-month trial in mild to moderate Alzheimer's disease
  synthetic: true # marks every page of the report; remove it for a real trial

# Files, relative to this plan: CSV, SAS transport, sas7bdat, Dataset-JSON, Parquet or xlsx.
tables:
  participants: data/participants.csv
  outcomes: data/outcomes.csv
  twins: data/twins.csv

participants:
  table: participants
  id: USUBJID # the same column in every table
  arm: ARM
  control: Placebo
  treatments: [Active]
  population:
    label: Intention to treat
    where: {ITTFL: Y}
  strata: [REGION] # of the randomization

# For the baseline table alone.
baseline:
  - &age {column: AGE, label: Age (years)}
  - {column: SEX, label: Sex, categorical: true}
  - {column: MMSE, label: MMSE}
  - {column: ADAS11, label: ADAS-Cog 11}
  - {column: CDRSB, label: CDR-SB}

analyses:
  # The paper's method. `where` must leave at most one row a participant; no row means a missing outcome.
  - id: adas-m18
    role: primary
    label: ADAS-Cog 11, change at month 18
    endpoint: ADAS-Cog 11
    visit: Month 18
    outcome: &adas18 {table: outcomes, column: CHG, label: Change at month 18, where: {PARAMCD: ADAS11, MONTH: 18}}
    twin: &adas18twin {table: twins, mean: MEAN, variance: VARIANCE, where: {PARAMCD: ADAS11, MONTH: 18}}
    # Every fit that the inputs allow is reported; `method` names the one that decides.
    method: weighted_procova # or unadjusted, ancova, procova
    standard_error: HC1 # or model, HC0, HC2, HC3; prefer HC3 below 300 participants
    alpha: 0.05
    hypothesis: &lower {benefit: lower}
    estimand:
      treatment: Active against placebo
      population: Randomized participants with mild to moderate Alzheimer's disease
      variable: Change in ADAS-Cog 11 from baseline to month 18
      intercurrent_events:
        - {event: Leaving the trial, strategy: hypothetical}
      summary: Difference in means
    subgroups:
      - {column: SEX, label: Sex}
      - {<<: *age, cuts: [75]}

  - id: cdr-m18
    role: secondary
    label: CDR-SB, change at month 18
    endpoint: CDR-SB
    visit: Month 18
    outcome: {table: outcomes, column: CHG, label: Change at month 18, where: {PARAMCD: CDRSB, MONTH: 18}}
    twin: {table: twins, mean: MEAN, variance: VARIANCE, where: {PARAMCD: CDRSB, MONTH: 18}}
    method: weighted_procova
    standard_error: HC1
    alpha: 0.05
    hypothesis: *lower

  - id: adas-m12
    role: secondary
    label: ADAS-Cog 11, change at month 12
    endpoint: ADAS-Cog 11
    visit: Month 12
    outcome: &adas12 {table: outcomes, column: CHG, label: Change at month 12, where: {PARAMCD: ADAS11, MONTH: 12}}
    twin: {table: twins, mean: MEAN, variance: VARIANCE, where: {PARAMCD: ADAS11, MONTH: 12}}
    method: weighted_procova
    standard_error: HC1
    alpha: 0.05
    hypothesis: *lower

  - id: cdr-m12
    role: secondary
    label: CDR-SB, change at month 12
    endpoint: CDR-SB
    visit: Month 12
    outcome: {table: outcomes, column: CHG, label: Change at month 12, where: {PARAMCD: CDRSB, MONTH: 12}}
    twin: {table: twins, mean: MEAN, variance: VARIANCE, where: {PARAMCD: CDRSB, MONTH: 12}}
    method: weighted_procova
    standard_error: HC1
    alpha: 0.05
    hypothesis: *lower

  - id: adas-m6
    role: secondary
    label: ADAS-Cog 11, change at month 6
    endpoint: ADAS-Cog 11
    visit: Month 6
    outcome: &adas6 {table: outcomes, column: CHG, label: Change at month 6, where: {PARAMCD: ADAS11, MONTH: 6}}
    twin: {table: twins, mean: MEAN, variance: VARIANCE, where: {PARAMCD: ADAS11, MONTH: 6}}
    method: weighted_procova
    standard_error: HC1
    alpha: 0.05
    hypothesis: *lower

  - id: cdr-m6
    role: secondary
    label: CDR-SB, change at month 6
    endpoint: CDR-SB
    visit: Month 6
    outcome: {table: outcomes, column: CHG, label: Change at month 6, where: {PARAMCD: CDRSB, MONTH: 6}}
    twin: {table: twins, mean: MEAN, variance: VARIANCE, where: {PARAMCD: CDRSB, MONTH: 6}}
    method: weighted_procova
    standard_error: HC1
    alpha: 0.05
    hypothesis: *lower

  # Guards against the method's two weaknesses: an effect that varies, and HC1 in a small trial.
  - id: adas-m18-interactions
    role: sensitivity
    label: ADAS-Cog 11 at month 18, with interactions and HC3
    outcome: *adas18
    twin: *adas18twin
    method: weighted_procova
    interactions: true
    standard_error: HC3
    alpha: 0.05
    hypothesis: *lower

  # Analyses everyone, and asks how much worse the treated dropouts would have to be to change the verdict.
  - id: adas-m18-imputed
    role: sensitivity
    label: ADAS-Cog 11 at month 18, with multiple imputation
    outcome: *adas18
    twin: *adas18twin
    method: weighted_procova
    standard_error: HC1
    alpha: 0.05
    hypothesis: *lower
    missing:
      method: multiple_imputation
      imputations: 200
      seed: 1
      auxiliary: [*adas6, *adas12]
      tipping_point: {deltas: [0, 1, 2, 3, 4, 5, 6]}

# CDR-SB is tested only if the primary is met. The other analyses are nominal.
multiplicity:
  - {method: fixed_sequence, analyses: [adas-m18, cdr-m18]}

# Simulates the primary analysis on this study's own twins. It reads no outcome and no arm, so
# `twinweight operating .` can run it before unblinding.
operating_characteristics:
  analysis: adas-m18
  allocation: {Placebo: 2, Active: 3}
  effects: [-2, -3]
  dropout: 0.2
  trials: 10000
  seed: 1
