"""How the rest of the package reaches an estimator, and what each estimator takes."""
