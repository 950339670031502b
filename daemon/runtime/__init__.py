"""What hosts a role: the supervisor, the role's context, and the scheduler."""
