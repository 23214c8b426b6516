"""What the reports show: where switches stand, what may be faulted, and what tags guard."""
