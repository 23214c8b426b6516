"""Distribution system reconfiguration: the cone program, rounding and branch exchange."""
