"""What the three services and the worker share: settings, logs, metrics and gRPC."""
