"""The Euler–Maruyama integrator, on threads, on a cluster or writing to disk. Internal."""
