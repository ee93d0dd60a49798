# Where the study is and where its results go. Everything statistical is in the study's sap.yaml.
study: examples/alzheimers
results: results
