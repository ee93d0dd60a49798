# What twinweight must do. `twinweight qualify` traces each requirement to the cases that name it: those in
# qualification/, and the installation check for R01 to R04. A number is never reused.
format_version: 1

risks:
  high: a wrong estimate, error or verdict, or a false audit trail, could reach a regulator unnoticed.
  medium: a trial could be planned badly, or a reviewer misled on a supporting result.
  low: work would be delayed, and the fault would be plain.

requirements:
  - id: R01
    area: Installation
    text: Python and every required library are installed, in a version that twinweight declares.
    risk: medium
    harm: Another version may compute or read differently.
  - id: R02
    area: Installation
    text: twinweight's files are those that were installed, with none changed, lost or added.
    risk: high
    harm: The code that runs would not be the code that was tested.
  - id: R03
    area: Installation
    text: The files of the required libraries are those that were installed.
    risk: high
    harm: The cross-check in Python shares NumPy and SciPy, and would share their fault.
  - id: R04
    area: Installation
    text: The cross-check scripts are the frozen ones.
    risk: high
    harm: A script could have been bent to agree.

  - id: R05
    area: The plan and the data
    text: A plan that is ambiguous, incomplete or incoherent is refused, and the message names the fault.
    risk: high
    harm: An analysis other than the intended one would decide the trial.
  - id: R06
    area: The plan and the data
    text: Data that cannot be analysed as planned are refused, and the message names the fault.
    risk: high
    harm: Participants or values would be dropped, doubled or altered in silence.
  - id: R07
    area: The plan and the data
    text: The plan selects the same records and twins whatever the format, layout and order of the tables.
    risk: high
    harm: Outcomes or twins would be joined to the wrong participants.

  - id: R08
    area: Fits
    text: Weighted and ordinary least squares reproduce published estimates and errors.
    risk: high
    harm: Every fit rests on this one routine.
  - id: R09
    area: Fits
    text: The four fits, their five kinds of error, their tests and their intervals follow their definitions.
    risk: high
    harm: The primary result would be wrong.
  - id: R10
    area: Fits
    text: The weighting options, the interactions and the estimand check follow their definitions.
    risk: high
    harm: The weights, or the quantity estimated, would not be those planned.
  - id: R11
    area: Fits
    text: The tests of heteroskedasticity and the effective sample size follow their definitions.
    risk: medium
    harm: Poor weights would go unnoticed.

  - id: R12
    area: Inference and decisions
    text: The randomization test and the bootstrap agree with separate implementations.
    risk: high
    harm: Either may be the test that decides.
  - id: R13
    area: Inference and decisions
    text: Multiple imputation and the tipping-point analysis agree with separate implementations.
    risk: high
    harm: The result would seem more or less robust to missing outcomes than it is.
  - id: R14
    area: Inference and decisions
    text: Subgroup estimates and interaction tests agree with separate implementations.
    risk: medium
    harm: An effect would seem to differ between groups, or not to.
  - id: R15
    area: Inference and decisions
    text: Verdicts follow the planned direction, sides, margin and control of multiplicity.
    risk: high
    harm: A trial would be called a success that is none.

  - id: R16
    area: The workflow and its cross-checks
    text: The workflow takes a study from its files to a report, and the cross-check in Python agrees with it.
    risk: high
    harm: Results would go out unchecked.
  - id: R17
    area: The workflow and its cross-checks
    text: The cross-check in R agrees with the workflow's results, and catches errors in them.
    risk: medium
    harm: No check would be left that is free of Python's numerical libraries.
  - id: R18
    area: The workflow and its cross-checks
    text: An error in the results or in their printing is caught, and no report is published.
    risk: high
    harm: Agreement would mean nothing.
  - id: R19
    area: The workflow and its cross-checks
    text: Results count as current only while every hash holds, whatever the files' times.
    risk: high
    harm: An old report would pass for that of the final data.
  - id: R20
    area: The workflow and its cross-checks
    text: A rerun gives the same bytes, and keeps the results that it replaces.
    risk: medium
    harm: A reviewer could not reproduce the submission, or trace what preceded it.

  - id: R21
    area: Lock, log and verification
    text: A locked study is refused if its plan or twins change, and an amendment is recorded with its reason.
    risk: high
    harm: The analysis could be chosen after unblinding without trace.
  - id: R22
    area: Lock, log and verification
    text: The run log records each run, failed ones included, and shows entries that were altered.
    risk: high
    harm: Unwelcome runs could vanish.
  - id: R23
    area: Lock, log and verification
    text: Verification names any input, result or locked file that changed, vanished or appeared.
    risk: high
    harm: Edited results would pass for computed ones.

  - id: R24
    area: Report and submission
    text: The PDF and the RTF tables show the computed numbers under the right arms.
    risk: high
    harm: A reviewer would read a wrong result that no rerun would reveal.
  - id: R25
    area: Report and submission
    text: Only verified results are bundled, and the bundle's own programs reproduce them from its own data.
    risk: medium
    harm: A reviewer could not open or rerun the submission.

  - id: R26
    area: Simulation
    text: Simulation reproduces the tables of Vanderbeek et al. (2023) within Monte Carlo error.
    risk: medium
    harm: The method would not be the published one, or its error rates would be misstated.
  - id: R27
    area: Simulation
    text: Simulated operating characteristics are right where theory is exact, and repeat with their seed.
    risk: medium
    harm: A plan would be chosen on a wrong Type I error or power.

  - id: R28
    area: Design and twins
    text: Sample sizes reproduce published ones, and use the corrected variance reduction.
    risk: medium
    harm: A trial would be too small.
  - id: R29
    area: Design and twins
    text: A twin generator recovers a known mean and variance, and a model that was altered is refused.
    risk: medium
    harm: Poor twins lose power, and an altered model is not the one prespecified.
  - id: R30
    area: Design and twins
    text: Simulation, design and training refuse impossible arguments, and name them.
    risk: low
    harm: A meaningless figure would be printed.

not_covered:
  - >-
    That the method suits a given trial, that its plan is sound, or that its data and twins are right. EMA's 2022
    qualification opinion covers PROCOVA, and not the weighted method.
  - >-
    Independent review. The requirements, their risks, the cases and the cross-check scripts come from the same project
    as the software, and were written by a language model. They do not replace a sponsor's own quality control.
  - >-
    Where the wheels came from. A RECORD lies beside the files that it lists, so whoever can change one can change the
    other. Python itself, cached bytecode, launchers, R, system libraries and indirect dependencies are not hashed.
  - >-
    Every path through the software. The project's own tests, which are not run here, also cover sas7bdat and xlsx
    files, the content of ars.json, killed and simultaneous runs, recomputing by verify, and clusters.
  - >-
    The paper's tables at their full precision. A difference smaller than the tolerance beside a case would not show.
  - >-
    Access control, retention of records and electronic signatures, none of which twinweight provides.
