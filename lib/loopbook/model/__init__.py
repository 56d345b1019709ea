"""Transfer matrices with delays, state space, sampling and PID."""
