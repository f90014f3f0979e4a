# MLflow: pip install 'ecg2ecg[mlflow]'.
mlflow:
  _target_: ecg2ecg.training.loggers.MLflow
  experiment_name: ecg2ecg # where the run is listed
  run_name: null # by default, MLflow makes one up
  tracking_uri: null # by default MLFLOW_TRACKING_URI, or else mlflow.db in the working folder
