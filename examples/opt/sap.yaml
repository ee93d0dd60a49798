# yaml-language-server: $schema=../../schemas/sap.schema.json
#
# tutorial.py copies this plan into a study, beside the data and the twin model that it makes.
sap_version: 1
study:
  id: OPT-KY-MS
  title: "Obstetrics and Periodontal Therapy: two clinics, as an illustration"
tables:
  trial: data/trial.csv
participants:
  table: trial
  id: PID
  arm: Group
  control: C
  treatments: [T]
  population: {label: Randomized at the Kentucky and Mississippi clinics}
  strata: [Clinic]
baseline:
  - {column: Age, label: Age (years)}
  - {column: Clinic, categorical: true}
  - &baseline {column: BL.PD.avg, label: Mean pocket depth at baseline (mm)}
analyses:
  - &primary
    id: pocket-depth
    role: primary
    label: Mean pocket depth at visit 5 (mm)
    outcome: {column: V5.PD.avg, label: Mean pocket depth at visit 5 (mm)}
    twin: {model: model.json, outcome: V5.PD.avg}
    method: procova # the card does not show that weighting helps; the weighted fit is still reported
    interactions: true # treatment can do more where pockets are deeper
    standard_error: HC3
    alpha: 0.05
    hypothesis: {benefit: lower}
  # Its ANCOVA is what a statistician would do without twins, and its other fits add them to that.
  - <<: *primary
    id: pocket-depth-baseline
    role: sensitivity
    label: Mean pocket depth at visit 5 (mm), adjusted for its baseline value too
    covariates: [*baseline]
