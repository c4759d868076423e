"""Takes jobs from the queue, and runs each against the simulator and the optimizer."""
