"""The two reports and the gateway's page. Each is one file that loads nothing else."""
