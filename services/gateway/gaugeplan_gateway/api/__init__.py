"""The job API, as REST and as gRPC."""
