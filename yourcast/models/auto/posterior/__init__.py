"""The processes at given hyperparameters: their covariances, posterior sds and draws."""
