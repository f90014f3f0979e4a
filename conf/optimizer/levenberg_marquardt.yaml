# For the time-delay networks, whose default it is. Its keys are under model.
_target_: ecg2ecg.solvers.optimizers.BayesianLevenbergMarquardt
