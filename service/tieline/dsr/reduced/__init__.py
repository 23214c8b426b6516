"""The network reduced to the paper's lines and loads, and its power flow."""
