"""Which nodes run where: the plan, its processes, their jobs, and the launch actions."""
