"""What the "best" options share: they try several designs and keep the best one."""
