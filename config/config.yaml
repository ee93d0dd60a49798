# Where the study is and where its results go. `--config study=DIR` sets both aside.
# Everything statistical is in the study's sap.yaml.
study: examples/alzheimers
results: results
