"""Solvers on plain arrays: Wiener-Hopf, Bayesian Levenberg-Marquardt and NLMS."""
