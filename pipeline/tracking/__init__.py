"""MLflow. Some of its settings are read when it is imported, so they are made here, before that."""

import os
import sys

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
if "mlflow" not in sys.modules:
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "CRITICAL")
