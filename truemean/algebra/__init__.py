"""The inverse of AᵀA, dense or sparse, for the estimators and the certificates alike."""
