"""Qiskit's provider classes: the backend, its job and the estimator."""
