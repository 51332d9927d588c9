"""What every estimator shares: the epoch loop, the Kalman algebra, the gate, health and recovery."""
