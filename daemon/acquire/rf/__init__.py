"""All that switches or sets RF: the steps of a sweep, the monitoring tone, and the interlock."""
