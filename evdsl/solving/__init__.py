"""What the methods share: a job, backends, priorities, integrality, warm starts, cones and continuous products."""
