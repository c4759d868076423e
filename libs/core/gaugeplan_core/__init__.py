"""What every part of gaugeplan shares: the messages, the errors and the two protocols."""
