"""A fitted model and what can be done with it. Estimators, results and jobs are thin over this."""
