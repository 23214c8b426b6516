"""The network model, connectivity by phase, AC power flow and limits."""
