"""RF control: the steps of a sweep, the monitoring tone, and the interlock."""
